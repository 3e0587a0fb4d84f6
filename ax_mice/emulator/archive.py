"""A fitted emulator in one file: a NumPy `.npz` of plain arrays and a JSON header, never a pickle.

The header lists records, each a kind and its fields, which may refer to arrays and to earlier
records. `KINDS` is the format: changing it needs a new `FORMAT` and a migration in `read`.
Factorisations are not stored, but made again on loading.
"""

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ax_mice.emulator.errors import InputError
from ax_mice.emulator.increments import Sum, SummedKriging
from ax_mice.emulator.kernel import Kernel
from ax_mice.emulator.kriging import Kriging
from ax_mice.emulator.level_model import LevelEmulator
from ax_mice.emulator.link import Below, Link, LinkedKriging, LinkedMixture
from ax_mice.emulator.member import Member
from ax_mice.emulator.mixture import Mixture
from ax_mice.emulator.model import Emulator, Part
from ax_mice.emulator.process import Process
from ax_mice.emulator.sample import Sample
from ax_mice.emulator.structure import Structure
from ax_mice.emulator.threads import quiet_pools
from ax_mice.emulator.transform import Affine, BoxCox

FORMAT = 1
MOST_BYTES = 4 * 2**30  # unpacked; more than the limits on runs and outputs can fill
FilePath = str | os.PathLike[str]

_KRIGING = "kernel X Z noise"
_LINK = "below kernel proportional variances rho carried shift scale"
_EMULATOR = "parts X Y bounds offset truncation state"
KINDS: dict[str, tuple[type, str]] = {
    "structure": (
        Structure,
        "kernel form power mean additive warp ridge envelope rough known_noise exponent",
    ),
    "kernel": (Kernel, "structure parameters columns"),
    "kriging": (Kriging, _KRIGING),
    "affine": (Affine, "shift scale"),
    "box_cox": (BoxCox, "exponent middle scale low high"),
    "member": (Member, "structure parameters kriging transform variance noisy weight optimism"),
    "sample": (Sample, "X Y noise nugget centred"),
    "mixture": (Mixture, "members sample"),
    "part": (Part, "mixture outputs loadings rows reduced"),
    "emulator": (Emulator, _EMULATOR),
    "process": (Process, "kriging fitted transform latent_variance gain spread outputs"),
    "below": (Below, "level mixture process"),
    "link": (Link, _LINK),
    "sum": (Sum, f"{_LINK} apart"),
    "linked_kriging": (LinkedKriging, _KRIGING),
    "summed_kriging": (SummedKriging, _KRIGING),
    "linked_mixture": (LinkedMixture, "members sample"),
    "level_emulator": (LevelEmulator, f"{_EMULATOR} cheaper labels increments"),
}
_NAMES = {cls: kind for kind, (cls, _) in KINDS.items()}


def write(path: FilePath, model: Emulator, extras: Mapping[str, Any]) -> None:
    """Write `model` and some JSON `extras`. An existing file is replaced only by a whole one."""
    writer = _Writer()
    writer.encode(model)
    header = {"ax_mice_emulator": FORMAT, "records": writer.records, "extras": extras}
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            text = np.frombuffer(json.dumps(header).encode(), np.uint8)
            np.savez_compressed(file, header=text, allow_pickle=False, **writer.arrays)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another path.") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def read(path: FilePath) -> tuple[Emulator, dict[str, Any]]:
    """The emulator in a file, and the `extras` written with it."""
    try:
        with zipfile.ZipFile(path) as zipped:
            size = sum(entry.file_size for entry in zipped.infolist())
        if size > MOST_BYTES:
            raise InputError(f"{path} unpacks to {size:,} bytes, past the limit of {MOST_BYTES:,}.")
        with np.load(path, allow_pickle=False) as arrays, quiet_pools(0):
            header = json.loads(arrays["header"].tobytes())
            if header["ax_mice_emulator"] > FORMAT:
                raise InputError(f"{path} was saved by a newer ax_mice; upgrade to open it.")
            built: list[Any] = []
            for kind, fields in header["records"]:
                values = [_decode(fields[name], arrays, built) for name in KINDS[kind][1].split()]
                built.append(_builder(kind)(*values))
        if not isinstance(built[-1], Emulator):
            raise ValueError("it ends in no emulator")
        return built[-1], header["extras"]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except Exception as error:  # a damaged file can break any step above, in any way
        raise InputError(
            f"{path} is not a whole emulator saved by ax_mice ({type(error).__name__}: {error}). "
            "Save it again."
        ) from error


class _Writer:
    def __init__(self) -> None:
        self.records: list[Any] = []
        self.arrays: dict[str, np.ndarray] = {}
        self._seen: dict[int, Any] = {}  # what several models share is stored once

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, list | tuple):
            return {type(value).__name__: list(map(self.encode, value))}
        if isinstance(value, dict):
            return {"dict": [[key, self.encode(own)] for key, own in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = self._store(value)
        return self._seen[id(value)]

    def _store(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | torch.Tensor):
            is_tensor, name = isinstance(value, torch.Tensor), f"array_{len(self.arrays)}"
            self.arrays[name] = torch.as_tensor(value).detach().numpy()
            return {"tensor" if is_tensor else "array": name}
        kind = _NAMES[type(value)]
        fields = {name: self.encode(getattr(value, name)) for name in KINDS[kind][1].split()}
        self.records.append([kind, fields])
        return {"record": len(self.records) - 1}


def _decode(stored: Any, arrays: Any, built: list[Any]) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag == "record":
        return built[content]
    if tag in ("array", "tensor"):
        return arrays[content] if tag == "array" else torch.from_numpy(arrays[content])
    if tag == "dict":
        return {key: _decode(own, arrays, built) for key, own in content}
    return {"list": list, "tuple": tuple}[tag](_decode(own, arrays, built) for own in content)


def _builder(kind: str) -> Callable[..., Any]:
    if kind == "level_emulator":
        return lambda *values: LevelEmulator(Emulator(*values[:-3]), *values[-3:])
    return KINDS[kind][0]
