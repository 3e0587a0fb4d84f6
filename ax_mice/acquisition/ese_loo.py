"""Expected squared leave-one-out error with pseudo expected improvement (Mohammadi et al.)."""

from itertools import product
from math import log

import numpy as np
import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer
from ax_mice.acquisition.normal import log_improvement
from ax_mice.emulator import Kriging, LatentGP, Projection
from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.fitting.search import FITTED_RUNS
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.errors import check_count, check_flag, check_positive

SHORTEST_SCALE = (-0.5 / log(1e-8)) ** 0.5  # the paper's eq. 19, derived for one input
ALL_CORNERS = 7  # inputs; past this only the corner nearest to x repels it, the rest being far


def log_ese(ratio: Tensor) -> Tensor:
    """log of (s² + e²) / √(2s⁴ + 4s²e²), from e²/s²."""
    return ratio.log1p() - (2 + 4 * ratio).log() / 2


def face_points(U: Tensor) -> Tensor:
    """On each face of the unit cube, the point closest to the runs `U`: `2d x d`."""
    is_face = torch.eye(U.shape[1], dtype=torch.bool)
    return torch.cat(
        [U[U.argmin(0)].masked_fill(is_face, 0.0), U[U.argmax(0)].masked_fill(is_face, 1.0)]
    )


class ESELOO(Criterion):
    """log PEI(x) = log EI(x) + Σₚ log(1 − corr(x, p)); a logarithm, as the product underflows.

    EI is that of a second process (Matérn 3/2), fitted to log ESE at the runs, over its largest
    value. The points p are the runs, pending or not, and any pseudo points.

    Args:
        model, X_pending, bounds: As for `Criterion`.
        initial_runs: The size of the starting design. By default three per input.
        shortest_lengthscale: Of the second process. By default the paper's 0.165 times √d, the
            cube's diagonal.
        pseudo_points: Whether x is also repelled by the corners, and on each face by the point
            closest to the starting design.

    Raises:
        InputError: If the model or an option cannot be used.
    """

    _log = True

    def __init__(
        self,
        model: Model,
        initial_runs: int | None = None,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
        shortest_lengthscale: float | None = None,
        pseudo_points: bool = True,
    ) -> None:
        super().__init__(model, X_pending, bounds)
        dim = self.bounds.shape[1]
        self.initial_runs = 3 * dim if initial_runs is None else initial_runs
        if shortest_lengthscale is None:
            shortest_lengthscale = SHORTEST_SCALE * dim**0.5
        check_count("initial_runs", self.initial_runs)
        check_positive("shortest_lengthscale", shortest_lengthscale)
        check_flag("pseudo_points", pseudo_points)
        self.shortest_lengthscale, self.pseudo_points = shortest_lengthscale, pseudo_points
        self._seconds: dict[Kriging, FittedGP] = {}

    def second_process(self, process: LatentGP) -> FittedGP:
        if process.fitted not in self._seconds:
            targets = log_ese(process.standardised_errors)[:, None].numpy()
            data = TrainingData(process.fitted.X.numpy(), targets, nugget=1e-8)
            shortest = np.full(data.X.shape[1], log(self.shortest_lengthscale))
            start = {"scale": shortest + log(2)}
            fit = RemlObjective.starting(ModelSpec("matern32"), data.thinned(FITTED_RUNS), start)
            if not data.is_flat:
                fit = optimise(fit, 12, 0.3, low=shortest)
            self._seconds[process.fitted] = FittedGP.build(fit.spec, fit.parameters, data, False)
        return self._seconds[process.fitted]

    def scorer(self, process: LatentGP) -> Scorer:
        second, dim = self.second_process(process), self.bounds.shape[1]
        kernel, best = second.kriging.kernel, second.kriging.Z.max()
        points = [process.kriging.X]
        if self.pseudo_points:
            points.append(face_points(process.fitted.X[: self.initial_runs]))
        if self.pseudo_points and dim <= ALL_CORNERS:
            points.append(self.bounds.new_tensor(list(product((0.0, 1.0), repeat=dim))))
        repellers = torch.cat(points)

        def score(at: Projection) -> Tensor:
            mean, variance = (moment[:, 0] for moment in second.latent(at.points))
            sd, correlation = variance.sqrt(), kernel(at.points, repellers)
            if self.pseudo_points and dim > ALL_CORNERS:  # the kernel is stationary
                corner = kernel(at.points - at.points.detach().round(), sd.new_zeros(1, dim))
                correlation = torch.cat([correlation, corner], dim=1)
            size = second.transform.slope(sd[:, None])[:, 0] * sd
            repulsion = (1 - correlation).clamp_min(1e-300).log().sum(1)
            return size.log() + log_improvement((mean - best) / sd) + repulsion

        return score
