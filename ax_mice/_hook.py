"""Register with Ax's storage as soon as both packages are loaded, in whichever order.

`import ax_mice` must be enough to load a saved study, yet must not cost the seconds of importing
Ax and torch: `ax-mice --help` and each simulator worker import this package too.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType


def _register() -> None:
    import_module("ax_mice.strategy")
    import_module("ax_mice.runners.runner")


class _AfterAx:
    """An import finder that finds nothing itself, and registers once `ax` has been executed."""

    searching = False

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name != "ax" or self.searching:
            return None
        self.searching = True
        try:
            spec = find_spec(name)
        finally:
            self.searching = False
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def exec_module(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == "ax":
                sys.meta_path.remove(self)
                _register()

        spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec


def register_with_ax() -> None:
    if "ax" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterAx())
