"""Call the functions of a script that runs in another Python environment."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

__all__ = ["Call", "Peer", "PeerError", "PeerProcess"]

SCRIPTS = Path(__file__).parent / "scripts"
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

Call = Callable[..., Any]  # as `PeerProcess.call`


class PeerError(RuntimeError):
    """A peer could not be installed, or failed."""


class PeerProcess:
    """A script's functions, served on one thread by the interpreter ``python``.

    Arguments and results travel as JSON; lists arrive in the script as arrays. Use it in a
    ``with`` block, which ends the process.

    Attributes:
        seconds: The CPU seconds that the last call took in the peer, transport excluded.
    """

    def __init__(self, python: Path | str, script: Path) -> None:
        self.seconds = 0.0
        self._name = script.stem
        self._process = subprocess.Popen(
            [str(python), "-I", str(SCRIPTS / "serve.py"), str(script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | ONE_THREAD | {"MPLBACKEND": "Agg"},
        )

    def call(self, function: str, **arguments: Any) -> Any:
        """Return ``function(**arguments)``, as the script defines it."""
        assert self._process.stdin and self._process.stdout
        request = json.dumps([function, arguments], default=lambda array: array.tolist())
        with suppress(BrokenPipeError):
            print(request, file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line:
            raise PeerError(f"{self._name} ended with status {self._process.wait()}.")
        answer = json.loads(line)
        if "error" in answer:
            raise PeerError(f"{self._name}.{function} failed:\n{answer['error']}")
        self.seconds = answer["seconds"]
        return answer["result"]

    def __enter__(self) -> "PeerProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()


@dataclass(frozen=True)
class Peer:
    """A tool from PyPI, driven by ``scripts/with_<name>.py``.

    Attributes:
        name: Names the script and the environment.
        requirements: What pip installs.
        without_dependencies: What pip then installs with ``--no-deps``.
        borrows: Whether it finds what it lacks among this environment's packages.
    """

    name: str
    requirements: tuple[str, ...]
    without_dependencies: tuple[str, ...] = ()
    borrows: bool = False

    def start(self, results: Path, script: Path | None = None) -> PeerProcess:
        """Start its script, or another, in an environment under ``results`` built if need be."""
        return PeerProcess(self._python(results), script or SCRIPTS / f"with_{self.name}.py")

    def on_demand(self, stack: ExitStack, results: Path, script: Path | None = None) -> Call:
        """The first call starts it, and `stack` stops it. So a report alone installs nothing."""
        process = cache(lambda: stack.enter_context(self.start(results, script)))
        return lambda function, **arguments: process().call(function, **arguments)

    def _python(self, results: Path) -> Path:
        home = results / "environments" / self.name
        python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        stamp, contents = home / "installed.txt", str(self.requirements + self.without_dependencies)
        if stamp.exists() and stamp.read_text() == contents:
            return python
        print(f"Installing {self.name} into {home}", file=sys.stderr, flush=True)
        venv.create(home, clear=True, with_pip=True, symlinks=os.name != "nt")
        for flags, packages in ((), self.requirements), (("--no-deps",), self.without_dependencies):
            if packages:
                command = [str(python), "-I", "-m", "pip", "install", "-q", *flags, *packages]
                done = subprocess.run(command, capture_output=True, text=True)
                if done.returncode:
                    raise PeerError(f"pip could not install {self.name}:\n{done.stderr[-2000:]}")
        if self.borrows:
            theirs = sysconfig.get_path("purelib", "venv", {"base": str(home)})
            Path(theirs, "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        stamp.write_text(contents)
        return python
