"""Mutual information (Krause, Singh and Guestrin), which MICE was made to mend."""

from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.acquisition.mice import MICE


class MI(MICE):
    """`MICE` with τs² at the emulator's own nugget. Two candidates close together mislead it.

    Args:
        model, X_pending, bounds: As for `Criterion`.
        candidates: As for `MICE`.
    """

    def __init__(
        self,
        model: Model,
        candidates: Tensor | None = None,
        X_pending: Tensor | None = None,
        bounds: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, candidates, 1e-12, X_pending, bounds)
