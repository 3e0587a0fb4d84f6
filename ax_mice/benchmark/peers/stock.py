"""Stock Ax and BoTorch: a Sobol design, the default ``SingleTaskGP`` and BoTorch's criteria."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from botorch.acquisition import PosteriorStandardDeviation
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf_discrete
from gpytorch.mlls import ExactMarginalLogLikelihood

from ax_mice.benchmark.problems.problem import Array

__all__ = ["fit", "least_integrated_variance", "most_uncertain", "predict", "seeded", "sobol"]


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Fix the random restarts of a failed fit, and hide the warnings that announce them."""
    with torch.random.fork_rng(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.manual_seed(seed)
        yield


def sobol(runs: int, dim: int, seed: int) -> Array:
    """Points of the unit cube, from the engine behind Ax's Sobol generator."""
    engine = torch.quasirandom.SobolEngine(dim, scramble=True, seed=seed)
    return engine.draw(runs, dtype=torch.float64).numpy()


def fit(X: Array, y: Array, bounds: Array) -> SingleTaskGP:
    """Ax's default model of one output."""
    scaling = Normalize(X.shape[1], bounds=torch.tensor(bounds))
    model = SingleTaskGP(torch.tensor(X), torch.tensor(y)[:, None], input_transform=scaling)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


@torch.no_grad()
def predict(model: SingleTaskGP, points: Array) -> tuple[Array, Array]:
    """The posterior mean and variance."""
    parts = [model.posterior(chunk) for chunk in torch.tensor(points).split(256)]
    mean = torch.cat([part.mean for part in parts])
    variance = torch.cat([part.variance for part in parts])
    return mean.numpy().ravel(), variance.numpy().ravel()


@torch.no_grad()
def most_uncertain(model: SingleTaskGP, candidates: Array) -> Array:
    """The candidate with the largest posterior standard deviation."""
    scores = PosteriorStandardDeviation(model)(torch.tensor(candidates)[:, None])
    return candidates[np.argmax(scores.numpy())]


def least_integrated_variance(model: SingleTaskGP, candidates: Array, reference: Array) -> Array:
    """The candidate that ``qNegIntegratedPosteriorVariance`` prefers."""
    criterion = qNegIntegratedPosteriorVariance(model, mc_points=torch.tensor(reference))
    # All 1,000 candidates in one batch would take several gigabytes.
    best, _ = optimize_acqf_discrete(criterion, 1, torch.tensor(candidates), max_batch_size=32)
    return best[0].numpy()
