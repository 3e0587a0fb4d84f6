"""Repeat a whole search without each fifth of the runs, to judge it on runs that it has not seen.

Leave-one-out at fitted parameters has chosen the model, and so cannot also vouch for it. The folds'
models then get their missing runs and join the average: where they disagree, the runs have left the
choice of model open.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from ax_mice.emulator.fitting.averaging import relative_mse
from ax_mice.emulator.fitting.learn import MIN_RUNS_TO_FIT, Members
from ax_mice.emulator.fitting.search import FITTED_RUNS, trust
from ax_mice.emulator.gp.censoring import as_given
from ax_mice.emulator.gp.data import TrainingData, is_on
from ax_mice.emulator.gp.distribution import Z95, Prediction
from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP, counts_of
from ax_mice.emulator.gp.held_out import calibrated
from ax_mice.errors import InputError

FOLDS = 5
MAX_RUNS = 2 * FITTED_RUNS  # with more, most runs are never fitted, and leave-one-out is honest
MEMBERS = 2  # of each fold; every prediction costs a solve for each
# A fold that does as well as the whole search has this weight beside it in the mean, having seen
# fewer runs; and the same weight as it in the spread.
SHARE = 0.25
LEAST_SAY = 0.003  # in the spread: a model with less is dropped
ROUNDING = 1e-12  # of the output's spread
CLOSE = 1e-4  # the same: the nugget may keep a model so far from an exact run

Learner = Callable[[TrainingData], Ensemble]


class Fold(NamedTuple):
    """What a search without some `rows` predicted for them, and its best models, given them too."""

    rows: np.ndarray
    predicted: Prediction
    members: Members


def fold_tasks(learner: Learner, data: TrainingData) -> list[Callable[[], Fold]]:
    """Each fold spans the outputs' range, and does not depend on the order of the runs."""
    least = MIN_RUNS_TO_FIT + (data.every is not None)  # a fold that is not fitted knows no noise
    if data.is_flat or len(data) < least or data.observations > MAX_RUNS:
        return []
    folds = np.lexsort((*data.X.T, data.Y[:, 0])).argsort() % FOLDS
    return [partial(_fold, learner, data, folds == fold) for fold in np.unique(folds)]


@torch.no_grad()
def _fold(learner: Learner, data: TrainingData, is_held: np.ndarray) -> Fold:
    rows, order = np.flatnonzero(is_held), as_given(torch.from_numpy(is_held))
    ensemble, held = learner(data.only(np.flatnonzero(~is_held))), data.only(rows)
    U, Y = torch.from_numpy(held.X), torch.from_numpy(held.outputs)
    known = None if held.noise is None else torch.from_numpy(held.noise)[:, None]
    counts, members = None if held.every is None else counts_of(held), []
    for member in ensemble.members[:MEMBERS]:
        with suppress(InputError):  # its transform may rule out a run that it had not seen
            whole = member.condition(U, Y, known, counts)
            if held.gradients is not None:
                whole = whole.with_slopes(torch.from_numpy(held.gradients))
            whole = whole.reordered(order)
            if not whole.is_exact or _passes_through(whole, data):
                members.append(replace(whole, counts=counts_of(data)))
    total = sum(member.weight for member in members)
    members = [replace(member, weight=member.weight / total) for member in members]
    return Fold(rows, _of_one_run(ensemble, held), tuple(members))


def _passes_through(member: FittedGP, data: TrainingData) -> bool:
    """A model that is too smooth for the runs that it had not seen takes them for rounding."""
    mean = member.transform.inverse(member.latent_mean(torch.from_numpy(data.X))).numpy()
    gaps = abs(mean - data.Y) / data.scale
    return bool(gaps.max() <= CLOSE)


def _of_one_run(ensemble: Ensemble, held: TrainingData) -> Prediction:
    """Where the noise is known, a row has its own, and not that of its neighbours."""
    found = ensemble.predict(torch.from_numpy(held.X), ensemble.is_noisy)
    if held.noise is None:
        return found
    noise = torch.from_numpy(held.noise * (1 if held.counts is None else held.counts))[:, None]
    mean, sd, lower, upper = found
    below, above = (reach.hypot(Z95 * noise.sqrt()) for reach in (mean - lower, upper - mean))
    return Prediction(mean, sd.hypot(noise.sqrt()), mean - below, mean + above)


@torch.no_grad()
def cross_fitted(whole: Ensemble, folds: Sequence[Fold]) -> Ensemble:
    """The `whole` search's ensemble, with the folds' models and with error bars that they have set.

    A miss counts against the wider of two intervals. If the fold's own held it, the search knows
    its limits; if that of the final ensemble would have, nothing is left to mend.
    """
    if not folds:
        return whole
    ensemble = replace(whole, members=_pooled(whole, folds))
    order = np.concatenate([fold.rows for fold in folds]).argsort()
    parts = zip(*(fold.predicted for fold in folds), strict=True)
    mean, sd, lower, upper = (torch.cat(part)[order] for part in parts)
    final = ensemble.leave_one_out()
    reach = ((final.upper - final.lower) / 2).clamp_min(ROUNDING * torch.tensor(whole.data.scale))
    found = Prediction(
        mean, sd.maximum(final.sd), lower.minimum(mean - reach), upper.maximum(mean + reach)
    )
    unseen = (~whole.data.has_slope.any(0)).sum().item()  # the inputs whose slope no run gave
    slopes = unseen * whole.is_exact  # a run's noise would be widened for them too
    held_out = calibrated(found, _scores(ensemble, found), slopes)
    return replace(ensemble, held_out=held_out)


def _pooled(whole: Ensemble, folds: Sequence[Fold]) -> Members:
    """A fold counts for less as its leave-one-out error exceeds the whole search's."""
    data, members = whole.data, list(whole.members)
    least = relative_mse(whole.residuals, data)
    for fold in (replace(whole, members=fold.members) for fold in folds if fold.members):
        say = min(least / relative_mse(fold.residuals, data), 1) ** trust(data)
        members += [
            replace(member, weight=SHARE * say * member.weight, dissent=1 / SHARE)
            for member in fold.members
            if say * member.weight > LEAST_SAY
        ]
    total = sum(member.weight for member in members)
    return tuple(replace(member, weight=member.weight / total) for member in members)


def _scores(ensemble: Ensemble, found: Prediction) -> np.ndarray:
    """Each run's miss in standard deviations. One on a limit, as predicted, tells no width."""
    data, limited = ensemble.data, ensemble.limited
    y, rows = data.outputs, slice(None) if data.every is None else data.rows
    mean, _, lower, upper = (part.numpy()[rows] for part in found)
    scores = Z95 * (y - mean) / np.where(y > mean, upper - mean, mean - lower).clip(1e-300)
    is_told = np.isfinite(scores)
    if limited:
        is_told &= ~(is_on(y, limited.low) | is_on(y, limited.high)) | (abs(scores) > Z95)
    return scores[is_told]
