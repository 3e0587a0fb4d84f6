"""The emulator: kernels, fitting, posterior, leave-one-out and transforms. It knows no Ax."""

from ax_mice.emulator.errors import InputError, NoiseWarning
from ax_mice.emulator.fit import fit_emulator
from ax_mice.emulator.model import Emulator

__all__ = ["Emulator", "InputError", "NoiseWarning", "fit_emulator"]
