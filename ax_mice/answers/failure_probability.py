"""How often an output passes a threshold, when the inputs are random."""

from ax_mice.answers.fitted import Answer
from ax_mice.answers.noise import counted_noise
from ax_mice.answers.question import Levels, Question, only
from ax_mice.errors import check_flag
from ax_mice.space.distributions import NamedDistributions
from ax_mice.synonyms import output_or_outputs
from ax_mice.uq.exceedance import Estimate, failure_probability


class FailureProbability(Answer):
    @output_or_outputs
    def failure_probability(
        self,
        level: Levels = None,
        distributions: NamedDistributions = None,
        *,
        below: bool = False,
        output: str | None = None,
        levels: Levels = None,
        noise: bool = False,
    ) -> Estimate:
        """The probability that an output passes a threshold, when the inputs are random.

        Args:
            level: The threshold, in the output's units. By default the criterion's.
            distributions: By input, a frozen `scipy.stats` distribution, samples or a fixed value;
                or a table of samples. Any other input is uniform over what is allowed. By default
                the criterion's.
            below: Ask for P(y < level), and not P(y > level).
            output: The output's name, also taken as `outputs`. By default the criterion's, or the
                only one.
            levels: Another name for `level`.
            noise: Ask about single runs of a noisy simulator, and not about their mean.

        Returns:
            The probability and its 95 % interval. Its `noise` says whether it counts the noise.

        Raises:
            InputError: If no run has completed, or an argument does not suit the study.

        Warns:
            ExtrapolationWarning: If the answer rests on inputs at which runs fail.

        Examples:
            >>> import ax_mice
            >>> study = ax_mice.emulate(lambda p: p["x"] ** 2, {"x": (0, 2)}, 10, seed=0)
            >>> round(study.failure_probability(1.0).value, 2)
            0.5
        """
        check_flag("below", below)
        asked = Question.of(self._fitted, output)
        at = only("level", asked.thresholds(level, levels))
        noise, inputs = counted_noise(asked.model, noise), asked.inputs(distributions)
        asked.fitted.failing.warn_of_tail(inputs, asked.model, at, below)
        return failure_probability(asked.model, inputs, at, below, noise=noise)
