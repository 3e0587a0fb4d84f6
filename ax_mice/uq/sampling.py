"""Sample a posterior by importance nested sampling (Lange, 2023), and judge the result.

One that fills much of the prior needs no bounds, and in many inputs those are nearly all the cost.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.acquisition.inputs import spaced
from ax_mice.emulator import quiet_pools
from ax_mice.progress import bar

CHAINS = 2  # independent runs of the sampler, whose agreement is the test of convergence
LIVE_POINTS, LIVE_PER_INPUT = 400, 50  # a peak is found if one of them lands on its slopes
BATCH = 1000  # points in one call of the emulator
MAX_CALLS = 600_000  # of the likelihood, in one chain
# Drawing a bound costs far more than asking the emulator, and so does the sampler's neural network,
# which is left out. A bound is drawn after so many times the live points are new, or were tried.
# It is split only if it is `SPLIT` times too large.
NEW, TRIED, SPLIT = 6, 40, 300
UNEXPLORED = 0.3  # of the evidence may lie in the last bound: importance sampling does the rest
# The prior is sampled directly while this share of its points counts, in growing batches, and at
# least as densely as a first bound would be.
BROAD, DIRECT_BATCHES, LEAST_DIRECT = 0.05, (512, 4096), 16_384

LogLikelihood = Callable[[np.ndarray], np.ndarray]


class Chain(NamedTuple):
    """Equally weighted `draws` of the unit cube, and the weighted `points` that they came from."""

    draws: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    log_evidence: float
    is_finished: bool


def chains(posterior: Posterior, count: int, seed: int) -> list[Chain]:
    """With about `count` draws in all, and as many effective samples if the sampler finishes."""
    each, dim = -(-count // CHAINS), max(posterior.dim, 2)  # a coordinate too many is ignored
    with bar("Sampling the posterior", "point") as shown:

        def counted(U: np.ndarray) -> np.ndarray:
            shown.update(len(U))
            return posterior.log_likelihood(U)

        return [
            _direct(counted, dim, each, rng.spawn(1)[0]) or _nested(counted, dim, each, rng)
            for rng in np.random.default_rng(seed).spawn(CHAINS)
        ]


def _direct(
    log_likelihood: LogLikelihood, dim: int, count: int, rng: np.random.Generator
) -> Chain | None:
    sobol, batches, logs = stats.qmc.Sobol(dim, seed=rng), [], np.empty(0)
    while len(logs) < MAX_CALLS:
        batches.append(sobol.random(int(np.clip(len(logs), *DIRECT_BATCHES))) + 2.0**-31)
        logs = np.append(logs, log_likelihood(batches[-1]))
        size = effective_size(np.exp(logs - logs.max())) if np.isfinite(logs.max()) else 0.0
        if size < BROAD * len(logs):
            break
        if size >= count and len(logs) >= LEAST_DIRECT:
            evidence = float(logsumexp(logs) - np.log(len(logs)))
            return _resampled(np.vstack(batches), logs, count, rng, evidence, True)
    return None


def _nested(log_likelihood: LogLikelihood, dim: int, count: int, rng: np.random.Generator) -> Chain:
    from nautilus import Sampler

    sampler = Sampler(
        lambda U: U,
        log_likelihood,
        n_dim=dim,
        n_live=(live := LIVE_POINTS + LIVE_PER_INPUT * dim),
        n_update=NEW * live,
        n_like_new_bound=TRIED * live,
        split_threshold=SPLIT,
        n_networks=0,
        n_batch=BATCH,
        vectorized=True,
        pass_dict=False,
        seed=int(rng.integers(2**32)),
    )
    with quiet_pools(0), warnings.catch_warnings(action="ignore"):
        sampler.run(UNEXPLORED, n_eff=count, n_like_max=MAX_CALLS, discard_exploration=True)
        # The points that shaped the bounds are a little biased, but better than next to none.
        if not (is_finished := bool(sampler.explored and sampler.shell_n.all())):
            sampler.discard_exploration = False
        points, logs, _ = sampler.posterior()
    return _resampled(points, logs, count, rng, float(sampler.log_z), is_finished)


def _resampled(
    points: np.ndarray,
    logs: np.ndarray,
    count: int,
    rng: np.random.Generator,
    log_evidence: float,
    is_finished: bool,
) -> Chain:
    weights = np.exp(logs - logsumexp(logs))
    draws = rng.permutation(points[spaced(weights, count)])
    return Chain(draws, points, weights, log_evidence, is_finished)


def effective_size(weights: np.ndarray) -> float:
    """Kish's: the number of independent draws that would estimate a mean as well."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def r_hat(draws: np.ndarray) -> float:
    """The rank-normalised R̂ of `chains x draws`, of the bulk or the tails (Vehtari et al., 2021).

    The draws are in no order, so the chains are not split.
    """

    def ratio(values: np.ndarray) -> float:
        ranks = stats.rankdata(values).reshape(values.shape)
        z, n = stats.norm.ppf((ranks - 3 / 8) / (values.size + 1 / 4)), values.shape[1]
        if not np.ptp(z):
            return 1.0
        within = max(z.var(1, ddof=1).mean(), 1e-12)
        return float(np.sqrt((n - 1) / n + z.mean(1).var(ddof=1) / within))

    return max(ratio(draws), ratio(abs(draws - np.median(draws))))
