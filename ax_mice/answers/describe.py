"""What the emulator has learned, in words."""

from ax_mice.answers.fitted import Answer


class Describe(Answer):
    def describe(self) -> str:
        """Say what the emulator has learned.

        Returns:
            A few lines for each output: its `error`, its smoothness, the inputs that matter, and
            any structure.

        Raises:
            InputError: If no run has completed.
        """
        fitted = self._fitted
        return fitted.emulator.describe(
            fitted.space.described, fitted.outputs, fitted.space.feature_value, fitted.errors
        )
