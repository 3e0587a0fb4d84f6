"""The criteria, as BoTorch acquisition functions: one a file. They know no Ax."""

from botorch.acquisition import AcquisitionFunction

from ax_mice.acquisition.alc import ALC
from ax_mice.acquisition.alm import ALM
from ax_mice.acquisition.base import Criterion
from ax_mice.acquisition.calibration.criterion import PosteriorInformation
from ax_mice.acquisition.contour import ContourEI
from ax_mice.acquisition.ei import EI
from ax_mice.acquisition.eigf import EIGF
from ax_mice.acquisition.entropy import Entropy
from ax_mice.acquisition.ese_loo import ESELOO
from ax_mice.acquisition.failure import Failure
from ax_mice.acquisition.goal import Goal
from ax_mice.acquisition.history import HistoryMatching
from ax_mice.acquisition.mi import MI
from ax_mice.acquisition.mice import MICE
from ax_mice.acquisition.percentile import Percentile
from ax_mice.acquisition.robust import Robust
from ax_mice.acquisition.targeted import Targeted
from ax_mice.acquisition.view import Reading, View
from ax_mice.acquisition.vigf import VIGF
from ax_mice.acquisition.weighted_alc import WeightedALC
from ax_mice.acquisition.xvpe import XVPE
from ax_mice.emulator import Projection
from ax_mice.emulator.gp.latent import LatentGP as Process

__all__ = [
    "ALC",
    "ALM",
    "CRITERIA",
    "EI",
    "EIGF",
    "ESELOO",
    "MI",
    "MICE",
    "VIGF",
    "XVPE",
    "ContourEI",
    "Criterion",
    "Entropy",
    "Failure",
    "Goal",
    "HistoryMatching",
    "Percentile",
    "PosteriorInformation",
    "Process",
    "Projection",
    "Reading",
    "Robust",
    "Targeted",
    "View",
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
    "contour": ContourEI,
    "targeted": Targeted,
    "failure": Failure,
    "percentile": Percentile,
    "ei": EI,
    "robust": Robust,
    "history": HistoryMatching,
    "calibration": PosteriorInformation,
}
