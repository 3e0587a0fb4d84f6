"""Signs that runs which are taken to be exact are noisy."""

import torch

from ax_mice.emulator import Emulator, fit_emulator
from ax_mice.emulator.fitting.averaging import relative_mse
from ax_mice.emulator.fitting.search import FITTED_RUNS
from ax_mice.emulator.gp.ensemble import Ensemble

MIN_RUNS, MIN_RUNS_PER_INPUT = 25, 10  # with fewer, what is not yet resolved looks like noise
MAX_TRIED = 5  # outputs: each costs a fit
MIN_SIZE = 0.01  # of the output's spread: less is a solver's tolerance, and does no harm
MIN_TYPICAL = 0.3  # the median error over the RMS: 0.67 for even noise, far less beside a jump
MIN_SHARE = 0.6  # of a left-out run's variance, that the noise must be
MAX_LOSS = 1.15  # the noisy model's squared error over that of the best of many exact ones


@torch.no_grad()
def suspected_noise(model: Emulator) -> dict[int, float]:
    """By column, the noise over the spread of outputs that look noisy.

    Such an output seems rough, most of its runs are missed and not only those beside a jump, and a
    smooth function with noise predicts them as well.
    """
    rough = [block for block in model.blocks if not block.reduced and _seems_rough(block.ensemble)]
    found = {int(block.outputs[0]): _noise_of(block.ensemble) for block in rough[:MAX_TRIED]}
    return {column: size for column, size in found.items() if size > MIN_SIZE}


def _seems_rough(ensemble: Ensemble) -> bool:
    (runs, dim), lead = ensemble.data.X.shape, ensemble.guides[0]
    if not ensemble.is_exact or runs < max(MIN_RUNS, MIN_RUNS_PER_INPUT * dim):
        return False
    if not any(m.noise.model or m.spec.kernel == "matern12" for m in ensemble.guides):
        return False
    errors, variance = lead.kriging.leave_one_out()
    scores = errors[:, 0].abs() / variance.sqrt()
    is_typical = scores.median() > MIN_TYPICAL * scores.square().mean().sqrt()
    return bool(is_typical) and relative_mse(ensemble.residuals, ensemble.data) > MIN_SIZE**2


def _noise_of(exact: Ensemble) -> float:
    """Zero, unless a noisy model explains the runs."""
    data = exact.data.thinned(FITTED_RUNS)
    cube = [[0] * data.X.shape[1], [1] * data.X.shape[1]]
    noisy = (
        fit_emulator(data.X, data.Y, cube, kernel="matern52", noise="estimate").blocks[0].ensemble
    )
    share = float((noisy.members[0].kriging.noise * noisy.members[0].kriging.precision).median())
    with_noise, without = (relative_mse(each.residuals, data) for each in (noisy, exact))
    is_explained = share > MIN_SHARE and with_noise < MAX_LOSS * without
    return (share * with_noise) ** 0.5 if is_explained else 0.0
