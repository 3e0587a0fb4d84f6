"""The mean and standard deviation of an output over its random inputs, at given settings."""

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from ax_mice.acquisition.inputs import ImportanceDensity, InputDistribution
from ax_mice.acquisition.robust import Aim, crossed
from ax_mice.emulator import Emulator
from ax_mice.uq.draws import error_draws
from ax_mice.uq.exceedance import REPLICATES, RISK, SAMPLING_RISK, Estimate

NODES = 256


def _nodes(inputs: InputDistribution, rng: np.random.Generator) -> Tensor:
    return torch.from_numpy(inputs.sample(ImportanceDensity.plain(inputs.dim), NODES, rng).X)


def _moments(y: Tensor) -> Tensor:
    return torch.stack([y.mean(-1), y.std(-1, correction=0)])


@torch.no_grad()
def best_setting(
    model: Emulator, inputs: InputDistribution, aim: Aim, settings: np.ndarray
) -> tuple[int, bool]:
    """The best of `S x d` settings, and whether it meets the limit; if none does, the nearest."""
    X = crossed(torch.from_numpy(settings), _nodes(inputs, np.random.default_rng(0)), inputs)
    cost, slack = aim.cost_and_slack(*_moments(model.predict_mean(X).view(-1, NODES)))
    if slack is None:
        return int(cost.argmin()), True
    if slack.max() < 0:
        return int(slack.argmax()), False
    return int(torch.where(slack >= 0, cost, torch.inf).argmin()), True


@torch.no_grad()
def moments_at(model: Emulator, inputs: InputDistribution, setting: np.ndarray) -> list[Estimate]:
    """Mean and sd. Joint draws give the emulator's error, replicates the sample's."""
    rng, at = np.random.default_rng(0), torch.from_numpy(setting)[None]
    copies, fractions = zip(*inputs.split(REPLICATES), strict=True)
    grids = [crossed(at, _nodes(copy, rng), inputs) for copy in copies]
    y = model.predict_mean(torch.cat(grids)).view(-1, NODES)
    sampling = stats.t.isf(SAMPLING_RISK, len(y) - 1) * stats.sem(_moments(y).numpy(), axis=1)
    X = crossed(at, _nodes(inputs, rng), inputs)
    mean, errors = model.predict_mean(X)[:, 0], torch.from_numpy(error_draws(model, X.numpy(), rng))
    shifts = (_moments(mean + errors) - _moments(mean)[:, None]).numpy()
    low, high = np.quantile(shifts, [RISK, 1 - RISK], axis=1)
    centre = y.mean(1).numpy() @ fractions
    values = np.array([centre, np.sqrt((y - centre).square().mean(1).numpy() @ fractions)])
    lower = np.maximum(values + low.clip(max=0) - sampling, [-np.inf, 0.0])
    upper = values + high.clip(0) + sampling
    return [Estimate(*row) for row in np.column_stack([values, lower, upper]).tolist()]
