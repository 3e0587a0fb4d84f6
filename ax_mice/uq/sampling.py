"""Sample a posterior by importance nested sampling (Lange, 2023), and judge the result."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.acquisition.inputs import spaced
from ax_mice.emulator import quiet_pools

CHAINS = 2  # independent runs of the sampler, whose agreement is the test of convergence
LIVE_POINTS, LIVE_PER_INPUT = 600, 50  # a peak is found if one of them lands on its slopes
BATCH = 500  # points in one call of the emulator
MAX_CALLS = 300_000  # of the likelihood, in one chain
NETWORK = {"hidden_layer_sizes": (48, 24), "n_iter_no_change": 5, "max_iter": 200}


class Chain(NamedTuple):
    """Equally weighted `draws` of the unit cube, and the weighted `points` that they came from."""

    draws: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    log_evidence: float
    is_finished: bool


def chains(posterior: Posterior, count: int, seed: int) -> list[Chain]:
    """With about `count` draws in all, and as many effective samples if the sampler finishes."""
    each = -(-count // CHAINS)
    return [_chain(posterior, each, rng) for rng in np.random.default_rng(seed).spawn(CHAINS)]


def _chain(posterior: Posterior, count: int, rng: np.random.Generator) -> Chain:
    from nautilus import Sampler

    sampler = Sampler(
        lambda U: U,
        posterior.log_likelihood,
        n_dim=max(posterior.dim, 2),  # its least; a coordinate too many is ignored
        n_live=LIVE_POINTS + LIVE_PER_INPUT * posterior.dim,
        n_networks=1,
        neural_network_kwargs=NETWORK,
        n_batch=BATCH,
        vectorized=True,
        pass_dict=False,
        seed=int(rng.integers(2**32)),
    )
    with quiet_pools(0), warnings.catch_warnings(action="ignore"):
        is_finished = sampler.run(n_eff=count, n_like_max=MAX_CALLS, discard_exploration=True)
        if not is_finished:
            sampler.discard_exploration = False
        points, logs, _ = sampler.posterior()
    weights = np.exp(logs - logsumexp(logs))
    draws = rng.permutation(points[spaced(weights, count)])
    return Chain(draws, points, weights, float(sampler.log_z), is_finished)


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
