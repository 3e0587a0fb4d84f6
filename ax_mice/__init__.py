"""Choose simulator runs through Ax, for an accurate emulator from as few runs as possible."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ax_mice._hook import register_with_ax

if TYPE_CHECKING:
    from ax_mice.design.allocation import plan_levels
    from ax_mice.emulator import Emulator, InputError, NoiseWarning, fit_emulator
    from ax_mice.runners import Command, SimulatorMetric, SimulatorRunner
    from ax_mice.strategy import Fidelity, ToleranceStopping, configure, generation_strategy
    from ax_mice.study.emulate import SimulatorError, emulate
    from ax_mice.study.study import Study

__version__ = "0.1.0"
__all__ = [
    "Command",
    "Emulator",
    "Fidelity",
    "InputError",
    "NoiseWarning",
    "SimulatorError",
    "SimulatorMetric",
    "SimulatorRunner",
    "Study",
    "ToleranceStopping",
    "configure",
    "emulate",
    "fit_emulator",
    "generation_strategy",
    "plan_levels",
]

_HOMES = {
    "design.allocation": ("plan_levels",),
    "emulator": ("Emulator", "InputError", "NoiseWarning", "fit_emulator"),
    "runners": ("Command", "SimulatorMetric", "SimulatorRunner"),
    "strategy": ("Fidelity", "ToleranceStopping", "configure", "generation_strategy"),
    "study.emulate": ("SimulatorError", "emulate"),
    "study.study": ("Study",),
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used; `_hook` says why."""
    if name == "acquisition":
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "acquisition"])


register_with_ax()
