"""A field as a few numbers for each run, which are what is emulated, and the way back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ax_mice.emulator.fields.landmarks import landmarks, shared_turns
from ax_mice.emulator.fields.pilot import Pilot
from ax_mice.emulator.fields.registration import Registration, extents, interpolated, knots_of
from ax_mice.emulator.fields.runs import FieldRuns
from ax_mice.emulator.fitting.basis import principal_components
from ax_mice.emulator.fitting.options import EXPONENTS

MIN_POINTS_TO_REGISTER = 16  # fewer are a list of numbers, and have no features
MIN_RATIO_TO_LOG = 10.0  # of the largest value to the least
MAX_OVERSHOOT = 3.0  # times the largest value: a logarithm that is a little off must not run away


class Form(NamedTuple):
    """A way to encode a field. A state holds it as a list.

    Attributes:
        power: Of the values that are modelled: 1, 0.5, or 0 for their logarithms.
        kind: That of the landmarks, or None if the curves are not registered.
        landmarks: How many. With none, curves are stretched to one length.
        is_cut_off: Whether the field is a smooth one that goes on beyond its limits, unseen.
    """

    power: float = 1.0
    kind: str | None = None
    landmarks: int = 0
    is_cut_off: bool = False


@dataclass(frozen=True, eq=False)
class Encoding:
    """The powers of the values, at nodes, are `offset + scores @ loadings`.

    A run's *code* is its scores, and then any timing. Without a `registration` the nodes are the
    field's own values. With one, those are interpolated at `positions`. A logarithm or a root is
    held below `highest`.
    """

    power: float
    highest: float
    offset: np.ndarray
    loadings: np.ndarray
    registration: Registration | None
    positions: np.ndarray | None  # of a curve that has a timing

    @property
    def components(self) -> int:
        return len(self.loadings)

    def decoded(self, codes: np.ndarray) -> np.ndarray:
        """`N x values`."""
        at_nodes = self.offset + codes[:, : self.components] @ self.loadings
        if self.registration is None or self.positions is None:
            return self.unpowered(at_nodes)
        nodes = self.registration.nodes(knots_of(codes[:, self.components :]))
        return self.unpowered(interpolated(self.positions, nodes, at_nodes))

    def unpowered(self, z: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return z
        z = z.clip(max=self.highest)
        return np.exp(z) if self.power == 0 else z.clip(0) ** 2

    def at(self, places: np.ndarray) -> "Encoding":
        """Of the values at some flat indices, which for a curve may be fractions."""
        moved = self
        if self.positions is not None:
            moved = replace(self, positions=between(self.positions, places))
        if self.registration is not None:
            return moved
        offset, loadings = (between(array, places) for array in (self.offset, self.loadings))
        return replace(moved, offset=offset, loadings=loadings)


def between(array: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The last dimension of `array`, interpolated at some indices."""
    below, above = array[..., np.floor(places).astype(int)], array[..., np.ceil(places).astype(int)]
    return below + (above - below) * (places % 1)


def forms(runs: FieldRuns, transform: str) -> Iterator[Form]:
    """Those that are worth trying, the plainest first."""
    low, high = np.nanmin(runs.Y), np.nanmax(runs.Y)
    is_wide = low > 0 and high / MIN_RATIO_TO_LOG > low
    given = EXPONENTS.get(transform)
    for power in [1.0, 0.0][: 1 + is_wide] if given is None else [given]:
        yield Form(power)
        if not _can_register(runs):
            continue
        if _is_ragged(runs):
            yield Form(power, "change", 0)
        yield from (Form(power, "change", count) for count in (1, 2, 4))
        if turns := shared_turns(runs.curves):
            yield Form(power, "turns", turns)


def encode(
    runs: FieldRuns, form: Form, pilot: Pilot, limits: tuple[float, float]
) -> tuple[Encoding, np.ndarray] | None:
    """An encoding and the runs' codes; None if the form does not suit the runs."""
    if not has_power(runs.Y, form.power):
        return None
    registration, timing = None, np.empty((len(runs.Y), 0))
    if form.kind is None:
        at_nodes = _powered(runs.Y, form.power)
        timing = extents(runs.curves) if _is_ragged(runs) else timing
    elif (
        not _can_register(runs)
        or (marks := landmarks(runs.curves, form.kind, form.landmarks)) is None
    ):
        return None
    else:
        registration, timing = Registration.of(runs.curves, marks)
        curves = [(own, _powered(values, form.power)) for own, values in runs.curves]
        at_nodes = registration.registered(curves, timing)
    at_nodes = _continued(at_nodes, limits, pilot) if form.is_cut_off else pilot.filled(at_nodes)
    offset = at_nodes.mean(0)
    varies = abs(at_nodes - offset).max() > 1e-15 * abs(offset).max()
    scores, loadings = principal_components((at_nodes - offset) * varies)
    positions = runs.grid.positions if timing.size else None
    highest = float(_powered(np.nanmax(runs.Y) * MAX_OVERSHOOT, form.power))
    encoding = Encoding(form.power, highest, offset, loadings, registration, positions)
    return encoding, np.hstack([scores, timing])


def has_power(Y: np.ndarray, power: float) -> bool:
    """Whether every value has that power, or at 0 a logarithm."""
    return power == 1 or bool(np.nanmin(Y) > 0 or np.nanmin(Y) == 0 < power)


def _continued(Y: np.ndarray, limits: tuple[float, float], pilot: Pilot) -> np.ndarray:
    """With each value on a limit moved beyond it, if the runs that are off it point there."""
    is_low, is_high = limits[0] >= Y, limits[1] <= Y
    is_hidden = (is_low | is_high) & ((limits[0] < Y) & (limits[1] > Y)).any(0)
    filled = pilot.filled(np.where(is_hidden, np.nan, Y))
    return filled.clip(np.where(is_high, limits[1], -np.inf), np.where(is_low, limits[0], np.inf))


def _can_register(runs: FieldRuns) -> bool:
    return (
        runs.grid.is_curve
        and runs.Y.shape[1] >= MIN_POINTS_TO_REGISTER
        and min(len(own) for own, _ in runs.curves) > 2
    )


def _is_ragged(runs: FieldRuns) -> bool:
    """Whether the runs are curves that start or end at different places."""
    return runs.grid.is_curve and bool(np.ptp(extents(runs.curves), axis=0).max() > 1e-9)


def _powered(values: np.ndarray, power: float) -> np.ndarray:
    return values if power == 1 else np.log(values) if power == 0 else np.sqrt(values)
