"""How a run relates to the output's mean, and what follows from that for a search."""

from dataclasses import replace
from math import inf

from ax_mice.emulator.fitting.averaging import ONE_LEVEL, Weighing
from ax_mice.emulator.gp import varying_noise  # noqa: F401  (it registers its structures)
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP

# Of the mean's variance. Noise hides a model's misfit from the check by which bars are widened.
HIDDEN_MISFIT = 1.5
# It hides most where it is loudest: as much as so many more parameters would add to the mean's
# variance, up to a fraction of a run's own.
HIDDEN_PER_INPUT, MAX_HIDDEN = 3.0, 0.25


class Likelihood:
    """That of exact runs. Another kind overrides what differs.

    Attributes:
        is_exact: Whether a run is the output. Only then can it be assigned to a piece, or be known
            to lie beyond a limit, and only then does a narrow error bar earn a model more weight.
        learns_noise: Whether the search fits the noise, before any other structure.
        weighing: How the models' evidence and errors become weights.
        least_exponent: Of the output's power transform.
        front_odds: The prior odds of a model with a front or a kink.
    """

    is_exact = True
    learns_noise = False
    weighing = ONE_LEVEL
    least_exponent = -inf
    front_odds = 1.0

    def widened(self, member: FittedGP, data: TrainingData) -> FittedGP:
        """A fitted model, with room for errors that leave-one-out cannot show."""
        return member


class KnownNoise(Likelihood):
    """Each run came with its variance."""

    is_exact = False


class LearnedNoise(Likelihood):
    """A run is the mean plus normal noise, whose size may vary with the inputs."""

    is_exact, learns_noise = False, True
    # Leave-one-out errors are mostly noise, and so tell models apart far less than the evidence.
    weighing = Weighing(max_temper=0.2, tempered_runs=40, loo_runs=1)
    least_exponent = 0.0  # below the logarithm's, normal noise has no finite mean
    front_odds = 0.1  # of its many starts, one often parts the high runs from the low by chance

    def widened(self, member: FittedGP, data: TrainingData) -> FittedGP:
        share = member.noise_share / HIDDEN_MISFIT
        hidden = min(HIDDEN_PER_INPUT * data.X.shape[1] / data.runs, MAX_HIDDEN)
        variance = member.variance * HIDDEN_MISFIT
        return replace(member, variance=variance, noise_share=share, hidden_share=hidden)


def likelihood_of(data: TrainingData, noisy: bool) -> Likelihood:
    """That of some runs, which are `noisy` if their noise is to be learned."""
    if noisy:
        return LearnedNoise()
    return Likelihood() if data.noise is None else KnownNoise()
