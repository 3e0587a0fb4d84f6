"""Mutual information for computer experiments (Beck and Guillas, 2016)."""

import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.base import Criterion, Scorer, distances, sobol
from ax_mice.emulator import SAME_POINT, Kriging, LatentGP, Projection
from ax_mice.errors import check_positive

MAX_OTHERS = 2048  # of more candidates, an even subset of this size stands for G


class MICE(Criterion):
    """s²(x) / s²_G(x): unsure given the runs, yet telling about the rest of the domain.

    s²_G is the variance at x given all *other* unchosen candidates G, at unit process variance. One
    inverse P of their whole matrix gives every denominator, as 1 / Pᵢᵢ − τs².

    Args:
        model, X_pending, bounds: As for `Criterion`.
        candidates: G, `N x d`. By default 300 points over the bounds.
        nugget: τs². It is on the diagonal of G's correlation matrix alone, and not on x's own
            variance (the paper's eq. 2.5 and 3.8).

    Raises:
        InputError: If the model or an option cannot be used.

    Examples:
        >>> import ax_mice, torch
        >>> model = ax_mice.fit_emulator([[0.0], [0.1], [0.2], [1.0]], [0.0, 0.3, 0.1, 0.5])
        >>> near, far = ax_mice.acquisition.MICE(model)(torch.tensor([[[0.11]], [[0.6]]]))
        >>> bool(far > near)
        True
    """

    num_candidates = 500  # the inverse is cubic in these, and more buy nothing

    def __init__(
        self,
        model: Model,
        candidates: Tensor | None = None,
        nugget: float = 1.0,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, X_pending, bounds)
        check_positive("nugget", nugget)
        self.nugget = nugget
        others = (
            sobol(300, self.bounds.shape[1]) if candidates is None else self.to_unit(candidates)
        )
        self.others = others[:: -(-len(others) // MAX_OTHERS)].detach()

    def smoothing(self, process: LatentGP) -> float:
        """τs², never below the emulator's own nugget."""
        return max(self.nugget, float(process.fitted.noise.min()))

    def scorer(self, process: LatentGP) -> Scorer:
        kernel, nugget = process.kriging.kernel, self.smoothing(process)
        G = self.others[distances(self.others, process.kriging.X).amin(1) > SAME_POINT]
        if len(G) <= kernel.basis(G).shape[1]:
            return process.variance
        prior = kernel.diagonal(G)
        rest = Kriging(kernel, G, G.new_zeros(len(G), 1), nugget * prior)
        least = nugget / (nugget + len(G))  # were all of G at x; only rounding could give less
        inside = (1 / (rest.precision * prior) - nugget).clamp_min(least)

        def score(at: Projection) -> Tensor:
            if at.points.equal(G):
                return process.variance(at) / inside
            gap, nearest = distances(at.points.detach(), G).min(1)
            outside = rest.project(at.points).variance / kernel.diagonal(at.points)
            denominator = torch.where(gap > SAME_POINT, outside.clamp_min(least), inside[nearest])
            return process.variance(at) / denominator

        return score
