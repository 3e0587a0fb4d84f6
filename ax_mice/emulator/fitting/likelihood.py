"""How a run relates to the output's mean, and what follows from that for a search."""

from copy import copy
from dataclasses import replace
from math import inf
from typing import Self

from ax_mice.emulator.fitting.averaging import ONE_LEVEL, Weighing
from ax_mice.emulator.gp import varying_noise  # noqa: F401  (it registers its structures)
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.fitted import FittedGP

# Of the mean's variance. Noise hides a model's misfit from the check by which bars are widened.
HIDDEN_MISFIT = 1.5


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

    def at_a_limit(self) -> Self:
        """The same, for runs that pile up on a limit. A reciprocal of their distance from it would
        explain the pile best, and have a pole just past the other runs."""
        found = copy(self)
        found.least_exponent = max(self.least_exponent, 0.0)
        return found

    def widened(self, member: FittedGP) -> FittedGP:
        """A fitted model, with room for errors that leave-one-out cannot show."""
        return member


class Noisy(Likelihood):
    """A run is the mean plus normal noise, whose variance came with it."""

    is_exact = False
    front_odds = 0.1  # of its many starts, one often parts the high runs from the low by chance


class LearnedNoise(Noisy):
    """The variance is learned, and may vary with the inputs."""

    learns_noise = True
    # Leave-one-out errors are mostly noise, and so tell models apart far less than the evidence.
    weighing = Weighing(max_temper=0.2, tempered_runs=40, loo_runs=1)
    least_exponent = 0.0  # below the logarithm's, normal noise has no finite mean

    def widened(self, member: FittedGP) -> FittedGP:
        variance, share = member.variance * HIDDEN_MISFIT, member.noise_share / HIDDEN_MISFIT
        return replace(member, variance=variance, noise_share=share)


def likelihood_of(data: TrainingData, noisy: bool) -> Likelihood:
    """That of some runs, which are `noisy` if their noise is to be learned."""
    if noisy:
        return LearnedNoise()
    return Likelihood() if data.noise is None else Noisy()
