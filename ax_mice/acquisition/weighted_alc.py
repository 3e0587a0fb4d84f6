"""The default criterion: variance reduction, weighed by where the emulator has been wrong."""

from torch import Tensor

from ax_mice.acquisition.alc import ALC
from ax_mice.emulator import LatentGP, Projection
from ax_mice.emulator.gp.hidden import with_hidden_detail


class WeightedALC(ALC):
    """`ALC`, each reference point weighed by the local size of e²/s² from leave-one-out.

    That product estimates the true squared error, in the output's units, so the scores of several
    outputs add up once divided by the output's variance. Where noise is learned, it also
    allows for detail in the mean that the noise would hide.

    Args:
        model, reference, X_pending, bounds, distance_penalty: As for `ALC`.
    """

    faces = True
    follows_fronts = True
    polish = "local"
    _consulted = staticmethod(with_hidden_detail)

    def importance(self, process: LatentGP, reference: Projection) -> Tensor:
        return process.worth(reference) * process.local_misfit(reference.points)

    def log_weights(self) -> Tensor:
        weights, spreads = self.bounds.new_tensor([(p.weight, p.spread) for p in self.processes]).T
        return weights.log() - 2 * spreads.log()
