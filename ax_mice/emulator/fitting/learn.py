"""Fit an `Ensemble` to `TrainingData`, from cold or from what an earlier fit left."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ax_mice.emulator.fitting.averaging import MAX_MEMBERS, SOLVED, Weighing, relative_mse, weigh
from ax_mice.emulator.fitting.effort import THOROUGH, effort_for
from ax_mice.emulator.fitting.likelihood import likelihood_of
from ax_mice.emulator.fitting.limited import LimitedRuns
from ax_mice.emulator.fitting.limits import HUGE
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.fitting.plain import PlainFit
from ax_mice.emulator.fitting.search import MIN_RUNS_TO_SEARCH, Search, worth
from ax_mice.emulator.fitting.thorough import EVERYTHING, Scope, candidates
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.gp.ensemble import Committee, Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.transform import is_one_signed
from ax_mice.emulator.kernels.spec import layout_of
from ax_mice.errors import InputError

MIN_RUNS_TO_FIT = 3  # two give the mean and the variance, and leave nothing for a length-scale
# The search is repeated once the runs have grown by a factor: by the larger from `MANY_RUNS` on,
# where it costs more and changes less.
EARLY_GROWTH, LATE_GROWTH, MANY_RUNS = 1.12, 1.25, 60
COMMITTEE = 16  # members at most: more gained nothing, and each costs a solve in every prediction
FULL_COMMITTEE_RUNS = 1000  # with more there are fewer members, so that their factors fit in memory
THOROUGH_RUNS_PER_INPUT = 3  # with fewer, leave-one-out is too noisy to rank many models

Members = tuple[FittedGP, ...]
Memory = dict[str, Any]  # JSON: the runs at the last search, and each kept model's parameters


def next_search(runs: int) -> float:
    """The number of runs at which a search of `runs` is out of date."""
    return runs * (EARLY_GROWTH if runs < MANY_RUNS else LATE_GROWTH)


def learn(
    data: TrainingData,
    options: EmulatorOptions,
    noisy: bool,
    memory: Memory | None,
    limits: np.ndarray,
    scope: Scope = EVERYTHING,
) -> tuple[Ensemble, Memory]:
    """The ensemble of one level's runs, and what to remember for the next fit.

    `limits` are the output's floor and ceiling, infinite where it has none.
    """
    spec = options.spec(data, noisy)[0]
    is_limited = bool(np.isfinite(limits).any()) and not data.is_flat
    likelihood = likelihood_of(data, noisy)
    runs = LimitedRuns(data, limits, spec.exponent, likelihood) if is_limited else None
    is_all_zero = spec.exponent == 0.5 and not data.Y.any()
    if (
        spec.exponent != 1
        and not is_all_zero
        and not is_one_signed((runs.data if runs else data).outputs)
    ):
        raise InputError(
            f"transform={options.transform!r} needs an output of one sign, but it runs from "
            f"{data.outputs.min():g} to {data.outputs.max():g}; use transform='auto' or 'none'."
        )
    if data.is_flat or len(data) < MIN_RUNS_TO_FIT:
        spec, dim = replace(spec, exponent=1.0), data.X.shape[1]
        layout = layout_of(spec, dim)
        parameters = layout.unpack(layout.pack({})) | options.log_scales(dim)
        return Ensemble((FittedGP.build(spec, parameters, data, noisy),), data), {}
    fitted, finish = (runs.data, runs.clamped) if runs else (data, lambda member: member)
    likelihood = likelihood.at_a_limit() if runs and runs.origin else likelihood
    effort = effort_for(options, data, likelihood)
    search = (Search if options.learns else PlainFit)(fitted, options, likelihood, effort)
    members, memory = average(search, memory)
    quick = Ensemble(tuple(map(finish, members)), data)
    # Many models fit noisy runs alike, yet differ elsewhere, so those are always averaged.
    is_few = worth(data) < MIN_RUNS_TO_SEARCH + THOROUGH_RUNS_PER_INPUT * data.X.shape[1]
    if effort is not THOROUGH or (not noisy and (is_few or not has_room_to_gain(quick))):
        return quick, memory
    free, count = runs.free if runs else None, seats(data)
    scope = scope._replace(pieces=scope.pieces and likelihood.is_exact and free is None)
    found = [(finish(m), odds) for m, odds in candidates(search, count, scope)]
    if runs and free is not None:
        beyond = Search(free, options, likelihood, effort)
        beyond.explore([])
        found += [(runs.censored(m), odds) for m, odds in candidates(beyond, count, scope)]
    members = elect(found, data, search.weighing)
    if likelihood.is_exact:
        return Committee(members, data, quick.members), memory
    return Ensemble(members, data), memory


def seats(data: TrainingData) -> int:
    """The most members that a committee of these runs may have."""
    affordable = COMMITTEE * (FULL_COMMITTEE_RUNS / data.observations) ** 2
    return int(np.clip(affordable, MAX_MEMBERS, COMMITTEE))


def elect(
    found: Sequence[tuple[FittedGP, float]], data: TrainingData, weighing: Weighing
) -> Members:
    """A committee's members, from the candidates of one search or several, with their log odds."""
    scored = [
        (member, weighing.score(odds, relative_mse(member.residuals, data), len(data)))
        for member, odds in found
    ]
    return tuple(replace(member, weight=weight) for member, weight in weigh(scored, seats(data)))


def has_room_to_gain(ensemble: Ensemble) -> bool:
    """Whether the quick search has left an error that is worth a committee."""
    data = ensemble.data
    return relative_mse(ensemble.residuals, data) > SOLVED**2 and abs(data.Y).max() < HUGE


def average(search: Search, memory: Memory | None) -> tuple[Members, Memory]:
    """Run a search, or only refit its last result if that is recent, and weigh its models."""
    memory = memory or {"searched": [], "members": []}
    known = [model for model in map(search.recall, memory["members"]) if search.suits(*model)]
    then, now = np.atleast_1d(memory["searched"]), np.atleast_1d(search.counts)
    warm = known and then.shape == now.shape and all(map(_is_recent, then, now))
    (search.resume if warm else search.explore)(known)
    fits = list(search.fits.values())
    kept = weigh([(fit, search.score(fit) if len(fits) > 1 else 0.0) for fit in fits], MAX_MEMBERS)
    remembered = [
        [fit.spec.to_json(), {name: values.tolist() for name, values in fit.parameters.items()}]
        for fit in (fits if warm else [fit for fit, _ in kept])
    ]
    members = tuple(replace(search.member(fit), weight=weight) for fit, weight in kept)
    searched = memory["searched"] if warm else search.counts
    return members, {"searched": searched, "members": remembered}


def _is_recent(runs_then: int, runs_now: int) -> bool:
    return runs_then <= runs_now < next_search(runs_then)
