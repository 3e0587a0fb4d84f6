"""`fit_field`: choose how to encode a field, and emulate its codes."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
import torch

from ax_mice.emulator.fields.encoding import Encoding, Form, encode, forms, has_power
from ax_mice.emulator.fields.model import FieldModel
from ax_mice.emulator.fields.pilot import Pilot
from ax_mice.emulator.fields.runs import FieldRuns
from ax_mice.emulator.fit import fit_pieces
from ax_mice.emulator.fitting.basis import GROUP_ENDS, Piece
from ax_mice.emulator.fitting.limits import MIN_PILE, given_limits, limits_for
from ax_mice.emulator.fitting.options import EXPONENTS, EmulatorOptions
from ax_mice.emulator.given import GivenRuns, unit_cube
from ax_mice.emulator.gp.data import spread
from ax_mice.emulator.model import Emulator
from ax_mice.emulator.multifidelity.fit import MAX_COMPONENTS, fit_levels
from ax_mice.errors import InputError, NoiseWarning

FINALISTS = 3  # of the other forms, those that the pilot ranks best are fitted beside the plain one
SURE_GAIN = 0.33  # of the plain form's error: another that has no more needs no search to win
GROWTH = 1.4  # of the runs, after which the form is chosen again
JUDGED_VALUES = 1024  # of a larger field, so many judge its fit
MAX_PATTERNS = 4096  # of runs that are on a limit, among the values of a field that is cut off
PILE = 0.05  # of all values: with so many exactly on an extreme, that is a limit

Model = TypeVar("Model", bound=Emulator)
State = dict[str, Any]
Levels = tuple[np.ndarray, Sequence[str]] | None
Encoded = tuple[Encoding, np.ndarray]


def with_fields(
    model: Model,
    U: np.ndarray,
    fields: Mapping[int, FieldRuns],
    options: Mapping[str, Any],
    previous: Mapping[str, Any] | None,
    levels: Levels = None,
) -> Model:
    """An emulator with the model of each of its outputs that is a field. See `fit_field`."""
    models, states = {}, {}
    for column, runs in fields.items():
        own = {**options, "limits": limits_for(options.get("limits", "auto"), [column])}
        earlier = (previous or {}).get("fields", {}).get(str(column))
        models[column], states[str(column)] = fit_field(U, runs, own, earlier, levels)
    if not fields:
        return model
    return cast(Model, model._changed(fields=models, state=model.state | {"fields": states}))


@torch.no_grad()
def fit_field(
    U: np.ndarray,
    runs: FieldRuns,
    options: Mapping[str, Any],
    previous: State | None = None,
    levels: Levels = None,
) -> tuple[FieldModel, State]:
    """The emulator of a field, and the JSON that warm-starts the next fit.

    Args:
        U: The runs' inputs, on the unit cube.
        runs: Their fields.
        options: Those of `fit_emulator`. Any `limits` are those of its output 0.
        previous: What an earlier fit returned.
        levels: Each run's level, counted from the coarsest, and the levels' labels.
    """
    settings, U, earlier = EmulatorOptions.parse(options), U[runs.rows], previous or {}
    if not has_power(
        runs.Y, 1.0 if (power := EXPONENTS.get(settings.transform)) is None else power
    ):
        raise InputError(
            f"transform={settings.transform!r} needs a positive field, but it falls to "
            f"{np.nanmin(runs.Y):g}; use transform='auto' or 'none'."
        )
    places = np.zeros(len(U), int) if levels is None else levels[0][runs.rows]
    inputs = U if levels is None else np.column_stack([U, places / max(places.max(), 1)])
    pilot, limits = Pilot(inputs), _limits(runs.Y, settings)
    mean = "auto" if settings.mean == "zero" else settings.mean
    quick = replace(settings, transform="auto", mean=mean, limits="auto", search="quick")
    is_answer = settings.search_for(is_step=previous is not None) == "thorough"

    def error(trial: EmulatorOptions, encoded: Encoded) -> float:
        missed = _fit_codes(inputs, trial, encoded, None).residuals.numpy()
        return _rms(_misses(runs, limits, encoded, missed))

    form, searched = Form(*earlier.get("form", ())), earlier.get("searched", 0)
    is_recent = searched <= len(U) < GROWTH * searched and not is_answer
    encoded, warm = encode(runs, form, pilot, limits) if is_recent else None, earlier.get("coded")
    with warnings.catch_warnings(action="ignore", category=NoiseWarning):  # its mean's fit tells
        if encoded is None:
            tried = list(forms(runs, settings.transform))
            # Each pattern of values on a limit costs a solve, which a step cannot afford.
            if is_answer and tried[0].power == 1 and _can_continue(runs.Y, limits):
                tried.append(Form(is_cut_off=True))
            found = {form: e for form in tried if (e := encode(runs, form, pilot, limits))}
            chosen, encoded = _choose(runs, limits, found, settings, pilot, error)
            form, warm, searched = chosen, warm if chosen == form else None, len(U)
        how = replace(quick, search="thorough") if is_answer else quick
        if levels is None:
            coded = _fit_codes(U, how, encoded, warm)
        else:
            encoded = _shortened(*encoded)
            coded = _fit_levels(U, places, levels[1], how, encoded, warm)
    model = _judged(runs, limits, encoded, coded, places == places.max())
    return model, {"form": list(form), "searched": searched, "coded": coded.state}


def _choose(
    runs: FieldRuns,
    limits: tuple[float, float],
    found: Mapping[Form, Encoded],
    settings: EmulatorOptions,
    pilot: Pilot,
    error: Callable[[EmulatorOptions, Encoded], float],
) -> tuple[Form, Encoded]:
    """The form with the least leave-one-out `error`. Dearer fits settle what cheaper ones leave."""
    plain, *others = found
    rough = (
        {form: _rough_error(runs, limits, pilot, found[form]) for form in found} if others else {}
    )
    rivals = sorted((form for form in others if rough[form] < rough[plain]), key=rough.__getitem__)
    for search in (False, True) if rivals else ():
        trial = EmulatorOptions(
            "auto" if search else "matern52", noise=settings.noise, search="quick"
        )
        errors = {form: error(trial, found[form]) for form in [plain, *rivals[:FINALISTS]]}
        best = min(rivals[:FINALISTS], key=errors.__getitem__)
        if errors[best] < (1 if search else SURE_GAIN) * errors[plain]:
            return best, found[best]
        rivals = [best]
    return plain, found[plain]


def _can_continue(Y: np.ndarray, limits: tuple[float, float]) -> bool:
    is_on = (limits[0] >= Y) | (limits[1] <= Y)
    patterns = np.unique(np.packbits(is_on, axis=0), axis=1).shape[1]
    return bool(is_on.any()) and patterns <= MAX_PATTERNS


def _rough_error(
    runs: FieldRuns, limits: tuple[float, float], pilot: Pilot, encoded: Encoded
) -> float:
    """By the pilot. Like a fitted model, it may take the logarithm of a time."""
    encoding, codes = encoded
    guesses = pilot.left_out(codes)
    for j in range(encoding.components, codes.shape[1]):
        if (time := codes[:, [j]]).min() > 0:
            rivals = guesses[:, [j]], np.exp(pilot.left_out(np.log(time)).clip(max=5))
            guesses[:, [j]] = min(rivals, key=lambda guess: abs(guess - time).sum())
    return _rms(_misses(runs, limits, encoded, codes - guesses))


def _fit_codes(
    U: np.ndarray, settings: EmulatorOptions, encoded: Encoded, previous: State | None
) -> Emulator:
    encoding, codes = encoded
    count, every = encoding.components, np.ones(len(U), bool)

    def pieces(Y: np.ndarray, *_: object) -> Iterator[Piece]:
        """The first group's components have a model each; each later group shares one."""
        for j in [*range(min(GROUP_ENDS[0], count)), *range(count, Y.shape[1])]:
            yield Piece(np.array([j]), every, Y[:, [j]], None, None)
        for first, end in pairwise([*GROUP_ENDS, count]):
            if len(shared := np.arange(first, min(end, count))):
                yield Piece(shared, every, Y[:, shared], None, np.eye(len(shared)))

    return fit_pieces(GivenRuns(U, codes), unit_cube(U.shape[1]), settings, previous, pieces)


def _shortened(encoding: Encoding, codes: np.ndarray) -> Encoded:
    """With levels, each component is a chain of models."""
    dropped = np.arange(MAX_COMPONENTS, encoding.components)
    shorter = replace(encoding, loadings=encoding.loadings[:MAX_COMPONENTS])
    return shorter, np.delete(codes, dropped, axis=1)


def _fit_levels(
    U: np.ndarray,
    places: np.ndarray,
    labels: Sequence[str],
    settings: EmulatorOptions,
    encoded: Encoded,
    previous: State | None,
) -> Emulator:
    codes, minor = encoded[1], range(GROUP_ENDS[0], encoded[0].components)
    levels = [GivenRuns(U[places == k], codes[places == k]) for k in range(len(labels))]
    options = vars(settings) | {"groups": list(range(codes.shape[1]))}
    return fit_levels(levels, options, previous, None, labels, minor)


def _judged(
    runs: FieldRuns,
    limits: tuple[float, float],
    encoded: Encoded,
    coded: Emulator,
    rows: np.ndarray,
) -> FieldModel:
    """The model, with what cross-validation says of it. `rows` are the runs of the top level."""
    (encoding, every_code), Y, columns = encoded, runs.Y[rows], _judged_columns(runs.Y)
    codes, truth, few = every_code[rows], Y[:, columns], encoding.at(columns)
    judged = runs.Y[:, columns] if len(Y) < MIN_PILE else truth
    scale = _rms(spread(judged[:, ~np.isnan(judged).all(0)])) or float(np.nanmax(abs(Y))) or 1.0
    lost = (encoding.decoded(every_code).clip(*limits) - runs.Y) / scale
    seen = (~np.isnan(lost)).sum(0)
    residual = np.sqrt(np.nansum(lost**2, axis=0) / np.where(seen, seen, np.nan))
    if not encoding.loadings.any():  # as of a number: the more runs agree, the surer
        residual = np.hypot(residual, max(10.0 ** (1 - len(runs.Y)), 1e-12))
    missed = coded.residuals.numpy()
    misses = _misses(runs, limits, encoded, missed, rows) / scale
    each = np.array([np.nan if np.isnan(run).all() else _rms(run) for run in misses])
    gains = _gains(few, codes, missed) / scale
    return FieldModel(runs.grid, encoding, coded, gains, scale, residual, limits, _rms(each), each)


def _misses(
    runs: FieldRuns,
    limits: tuple[float, float],
    encoded: Encoded,
    missed: np.ndarray,
    rows: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """The errors in some `rows` of the field, when their codes are `missed` by so much."""
    (encoding, codes), columns = encoded, _judged_columns(runs.Y)
    found = encoding.at(columns).decoded(codes[rows] - missed).clip(*limits)
    return found - runs.Y[rows][:, columns]


def _gains(encoding: Encoding, codes: np.ndarray, missed: np.ndarray) -> np.ndarray:
    """The RMS change in the field for a unit of each column, over a step of its usual error."""
    gains = np.zeros(codes.shape[1])
    gains[: encoding.components] = list(map(_rms, encoding.loadings))
    if encoding.registration is None and encoding.power == 1:
        return gains
    codes = codes[:: len(codes) // 32 + 1]
    steps, base = np.sqrt((missed**2).mean(0)) + 1e-9, encoding.decoded(codes)

    def gain(j: int) -> float:
        moved = codes + steps * (np.arange(len(steps)) == j)
        return _rms(encoding.decoded(moved) - base) / steps[j]

    gains *= gain(0) / gains[0] if gains[0] else 0.0
    for j in range(encoding.components, len(gains)):
        gains[j] = gain(j) * bool(np.ptp(codes[:, j]))
    return gains


def _limits(Y: np.ndarray, settings: EmulatorOptions) -> tuple[float, float]:
    """As given, or else an extreme on which the values of several runs pile up."""
    limits = given_limits(settings.limits, 1)[:, 0]
    for side, extreme in enumerate([np.nanmin(Y), np.nanmax(Y)]):
        is_on = extreme == Y
        is_pile = is_on.any(1).sum() >= MIN_PILE and PILE <= is_on.mean() < 1
        if is_pile and settings.learns and settings.limits != "none" and np.isinf(limits[side]):
            limits[side] = extreme
    return float(limits[0]), float(limits[1])


def _judged_columns(Y: np.ndarray) -> np.ndarray:
    if Y.shape[1] <= JUDGED_VALUES:
        return np.arange(Y.shape[1])
    known = np.flatnonzero(~np.isnan(Y).all(0))
    return np.sort(np.random.default_rng(0).permutation(known)[:JUDGED_VALUES])


def _rms(values: np.ndarray) -> float:
    size = np.nanmax(abs(values))
    return float(size * np.sqrt(np.nanmean((values / size) ** 2))) if size > 0 else 0.0
