"""The emulator as a scikit-learn regressor."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ax_mice.emulator.fit import fit_emulator
from ax_mice.emulator.fitting.limits import LimitsOption


class EmulatorRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`fit_emulator` for pipelines, grid searches and cross-validation.

    Args:
        bounds: `2 x d` bounds of the inputs. By default, their range.
        kernel, form, mean, transform_output, noise, limits, search: The options of `fit_emulator`,
            whose `transform` is renamed because that word has another meaning in scikit-learn.

    Attributes:
        emulator_: The fitted `Emulator`.
    """

    def __init__(
        self,
        bounds: ArrayLike | None = None,
        *,
        kernel: str = "auto",
        form: str = "auto",
        mean: str = "auto",
        transform_output: str = "auto",
        noise: str = "none",
        limits: LimitsOption = "auto",
        search: str = "auto",
    ) -> None:
        self.bounds = bounds
        self.kernel = kernel
        self.form = form
        self.mean = mean
        self.transform_output = transform_output
        self.noise = noise
        self.limits = limits
        self.search = search

    def fit(self, X: ArrayLike, y: ArrayLike) -> "EmulatorRegressor":
        """Fit the emulator.

        Args:
            X: `n x d` inputs.
            y: `n` or `n x m` outputs.

        Returns:
            This regressor.

        Raises:
            ValueError: If scikit-learn refuses the arrays, or, as an `InputError`, an option is
                wrong.
        """
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=np.float64)
        options = self.get_params()
        options["transform"] = options.pop("transform_output")
        self.emulator_ = fit_emulator(X, y, **options)
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Predict the outputs.

        Args:
            X: `N x d` points.
            return_std: Whether to give the standard deviations too.

        Returns:
            The mean, `N` for one output and else `N x m`; with `return_std`, a pair of such arrays.

        Raises:
            ValueError: If it is not fitted, or the points have another number of inputs.
        """
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=np.float64)
        if not return_std:
            self.emulator_.warn_outside(X)
            return self.emulator_.predict_mean(X).squeeze(1).numpy()
        found = self.emulator_.predict(X)
        return found.mean.squeeze(1).numpy(), found.sd.squeeze(1).numpy()
