"""The emulator: kernels, fitting, posterior, leave-one-out and transforms. It knows no Ax."""

import sys

from ax_mice.emulator import records  # noqa: F401  (it tells `archive` what a file may hold)
from ax_mice.emulator.fields.fit import with_fields
from ax_mice.emulator.fields.model import FieldModel, fields_of
from ax_mice.emulator.fields.runs import FieldRuns
from ax_mice.emulator.fit import fit_emulator
from ax_mice.emulator.fitting.limits import limits_for
from ax_mice.emulator.fitting.options import EmulatorOptions, is_noisy
from ax_mice.emulator.given import GivenRuns as LevelRuns
from ax_mice.emulator.gp.data import as_tensor
from ax_mice.emulator.gp.distribution import Z95
from ax_mice.emulator.gp.fitted import SAME_POINT
from ax_mice.emulator.gp.kriging import Kriging, Projection
from ax_mice.emulator.gp.latent import LatentGP
from ax_mice.emulator.gp.stock import stock_processes
from ax_mice.emulator.model import Emulator, processes_of
from ax_mice.emulator.multifidelity.cokriging import partners
from ax_mice.emulator.multifidelity.fit import fit_levels
from ax_mice.emulator.multifidelity.model import LevelEmulator
from ax_mice.emulator.threads import quiet_pools
from ax_mice.errors import InputError, NoiseWarning

# What the layers above work with. Of these, only what `ax_mice` itself exports is public.
__all__ = [
    "Emulator",
    "EmulatorOptions",
    "FieldModel",
    "FieldRuns",
    "InputError",
    "Kriging",
    "LatentGP",
    "LevelEmulator",
    "LevelRuns",
    "NoiseWarning",
    "Projection",
    "SAME_POINT",
    "Z95",
    "with_fields",
    "as_tensor",
    "fields_of",
    "fit_emulator",
    "fit_levels",
    "is_noisy",
    "limits_for",
    "partners",
    "processes_of",
    "quiet_pools",
    "stock_processes",
]

# Where version 0.1 kept `InputError`, `Projection` and `Process`.
sys.modules[f"{__name__}.errors"] = sys.modules["ax_mice.errors"]
sys.modules[f"{__name__}.kriging"] = sys.modules[f"{__name__}.gp.kriging"]
sys.modules[f"{__name__}.process"] = sys.modules[f"{__name__}.gp.latent"]
