"""A study's report."""

import os
from pathlib import Path

from ax.api.client import Client

from ax_mice.analysis import write_report
from ax_mice.answers.calibration import Calibration
from ax_mice.strategy.ax_private import experiment_of, strategy_of
from ax_mice.strategy.stopping import ToleranceStopping


class Reporting:
    """Writes the report of its `client`."""

    client: Client

    def report(
        self,
        path: str | os.PathLike[str],
        tolerance: float | None = None,
        calibration: Calibration | None = None,
    ) -> Path:
        """Write the study's cards as one HTML file that works offline.

        Args:
            path: The file.
            tolerance: The error to judge by. By default the study's own, or its
                `ToleranceStopping`'s.
            calibration: What `calibrate` returned, to show it. A study whose criterion is
                `"calibration"` shows its own.

        Returns:
            The file's path.

        Raises:
            InputError: If the tolerance is not positive, or the file cannot be written.
        """
        stopping = getattr(self.client, "global_stopping_strategy", None)
        if tolerance is None and isinstance(stopping, ToleranceStopping):
            tolerance = stopping.tolerance
        experiment = experiment_of(self.client)
        assert experiment is not None
        return write_report(experiment, strategy_of(self.client), path, tolerance, calibration)
