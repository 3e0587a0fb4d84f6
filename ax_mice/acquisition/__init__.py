"""The criteria, as BoTorch acquisition functions: one a file. They know no Ax."""

from botorch.acquisition import AcquisitionFunction

from ax_mice.acquisition.alc import ALC
from ax_mice.acquisition.alm import ALM
from ax_mice.acquisition.base import Criterion
from ax_mice.acquisition.eigf import EIGF
from ax_mice.acquisition.entropy import Entropy
from ax_mice.acquisition.ese_loo import ESELOO
from ax_mice.acquisition.mi import MI
from ax_mice.acquisition.mice import MICE
from ax_mice.acquisition.vigf import VIGF
from ax_mice.acquisition.weighted_alc import WeightedALC
from ax_mice.acquisition.xvpe import XVPE

__all__ = [
    "ALC",
    "ALM",
    "CRITERIA",
    "EIGF",
    "ESELOO",
    "MI",
    "MICE",
    "VIGF",
    "XVPE",
    "Criterion",
    "Entropy",
    "WeightedALC",
]

CRITERIA: dict[str, type[AcquisitionFunction]] = {
    "auto": WeightedALC,
    "mice": MICE,
    "alc": ALC,
    "alm": ALM,
    "eigf": EIGF,
    "ese_loo": ESELOO,
    "mi": MI,
    "entropy": Entropy,
    "xvpe": XVPE,
    "vigf": VIGF,
}
