"""Which inputs explain a measurement."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ax_mice.acquisition.calibration.measurements import Discrepancy
from ax_mice.answers.calibration import COUNT, Calibration, calibrate
from ax_mice.answers.fitted import Answer
from ax_mice.answers.observed_table import measured
from ax_mice.space.distributions import NamedDistributions
from ax_mice.tables import TableSource


class Calibrate(Answer):
    def calibrate(
        self,
        observed: Mapping[str, Any] | Sequence[Mapping[str, Any]] | TableSource | None = None,
        distributions: NamedDistributions = None,
        seed: int = 0,
        *,
        discrepancy: Discrepancy = None,
        noise: bool | None = None,
        count: int = COUNT,
    ) -> Calibration:
        """The posterior of the inputs, given measurements. It counts the emulator's error.

        What is left out is taken from the criterion's options, if that is `"calibration"`.

        Args:
            observed: (value, standard deviation) by output, as for `history_match`, and the value
                of any input that is known. Or a list of such dicts, one for each measurement; or a
                table of them, or its path. A correlation may follow the standard deviation; see
                docs/calibration.md.
            distributions: The prior. By input, a frozen `scipy.stats` distribution, samples or a
                fixed value; or a table of samples. Any other input is uniform over what is allowed.
            seed: Of the sampler.
            discrepancy: The standard deviation of a smooth gap between simulator and reality, or
                `"estimate"`; or a dict of those by output. By default there is none.
            noise: Whether a measurement is like one run of a noisy simulator, and not like their
                mean. By default it is not, with a warning if that matters.
            count: The number of draws.

        Returns:
            The draws as `samples`, with their summary, the fit and the sampler's diagnostics.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            CalibrationWarning: If the sampler has not converged, no inputs explain the data, or
                some of the posterior was left out because runs fail there.

        Examples:
            >>> import ax_mice
            >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 10, seed=0)
            >>> round(float(study.calibrate({"y": (2.25, 0.03)}).samples["x"].mean()), 2)
            1.5
        """
        fitted = self._fitted
        if isinstance(observed, pd.DataFrame | str | os.PathLike):
            observed = measured(fitted, observed)
        given = {"observed": observed, "distributions": distributions}
        return calibrate(fitted, given | {"discrepancy": discrepancy, "noise": noise}, seed, count)
