"""The emulator of one curve or field."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike

from ax_mice.emulator.fields.encoding import Encoding, between
from ax_mice.emulator.fields.grid import Grid
from ax_mice.emulator.fields.registration import EXTENT, interpolated, knots_of
from ax_mice.emulator.gp.data import as_tensor
from ax_mice.emulator.gp.describe import Input, effect_facts, total_effects
from ax_mice.emulator.gp.distribution import Z95
from ax_mice.emulator.gp.latent import LatentGP
from ax_mice.emulator.gp.paths import normals
from ax_mice.emulator.model import Emulator, processes_of

DESCRIBED_VALUES = 128  # so many stand for all, in saying which inputs matter
VARIED_RUNS = 64  # so many show where a field varies
CHUNK = 1_000_000  # points times values in one piece of a prediction
# A feature is moved by so many standard deviations of its place, each with its normal probability.
# The outermost bound the 95 % interval.
SHIFTS = {-Z95: 0.085, -0.9: 0.255, 0.9: 0.255, Z95: 0.085}


def fields_of(model: Emulator) -> dict[int, "FieldModel"]:
    """The models of those of an emulator's outputs that are fields, by column."""
    return {j: field for j, field in model.fields.items() if isinstance(field, FieldModel)}


class Bands(NamedTuple):
    """Each `N x values`. `lower` and `upper` bound a 95 % interval at each value by itself."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class FieldModel:
    """An emulator of a field's codes, and what turns those into values.

    Attributes:
        grid: Where the values are. They are kept flat.
        encoding: From codes to values.
        coded: The emulator of the codes.
        gains: The RMS change in the field for a unit of each column of a code, over `scale`.
        scale: The field's standard deviation between runs, pooled over its values.
        residual: What the encoding loses of each value, over `scale`; NaN where no run has one.
        limits: The floor and the ceiling of every value.
        inflation: The factor by which leave-one-out has shown the error bars to be too narrow.
        error: The leave-one-out RMSE, over `scale`.
    """

    grid: Grid
    encoding: Encoding
    coded: Emulator
    gains: np.ndarray
    scale: float
    residual: np.ndarray
    limits: tuple[float, float]
    inflation: float = 1.0
    error: float = 1.0

    @property
    def is_flat(self) -> bool:
        """Whether the field is the same in every run."""
        return not self.gains.any()

    @property
    def is_exact(self) -> bool:
        """Whether a repeated run would give the same field."""
        return self.coded.is_exact

    def effects(self, inputs: Sequence[Input]) -> np.ndarray:
        """Each input's total fraction of the variance, summed over the values."""
        few, weights = self.thinned(DESCRIBED_VALUES)
        sizes = np.sqrt(weights) / self.scale
        return total_effects(lambda U: torch.from_numpy(few.mean(U) * sizes), inputs)

    def mean(self, X: ArrayLike) -> np.ndarray:
        """`N x values`."""
        found = [self.decoded(self.coded.predict_mean(U).numpy()) for U in self.chunks(X)]
        return np.concatenate(found)

    def paths(
        self, count: int, seed: int = 0, noise: bool = False
    ) -> Callable[[ArrayLike], np.ndarray]:
        """As an `Emulator`'s: `count x N x values`, NaN past the predicted ends of a curve."""
        # Mixed with the runs, one seed draws a study's fields independently of each other.
        own = seed << 32 | zlib.crc32(self.coded.Y.numpy().tobytes())
        of_codes = self.coded.paths(count, own, noise)
        lost = (
            self.scale * self.residual * normals((own, 0, 0, 1), count, len(self.residual)).numpy()
        )

        def at(X: ArrayLike) -> np.ndarray:
            middle = self.coded.predict_mean(X).detach().numpy()
            codes = middle + self.inflation * (of_codes(X).numpy() - middle)
            values = np.array(list(map(self.encoding.decoded, codes))) + lost[:, None]
            return np.where(self._is_past(middle), np.nan, values.clip(*self.limits))

        return at

    def decoded(self, codes: np.ndarray) -> np.ndarray:
        return self.encoding.decoded(codes).clip(*self.limits) + 0 * self.residual

    def unexplained(self, codes: np.ndarray) -> np.ndarray:
        """Each value's error that no code holds: what the encoding loses, or all past an end."""
        return self.scale * np.hypot(self.residual, self._is_past(codes))

    def _is_past(self, codes: np.ndarray) -> np.ndarray:
        if (positions := self.encoding.positions) is None:
            return np.zeros((len(codes), 1), bool)
        count = self.encoding.components
        start, end = codes[:, count : count + EXTENT].cumsum(1).T[..., None]
        return (positions < start - 1e-9) | (positions > end + 1e-9)

    @torch.no_grad()
    def predict(self, X: ArrayLike, observation_noise: bool = False, past: bool = True) -> Bands:
        """Past a curve's predicted ends nothing is known, and the error bar is the field's whole
        spread. Unless values `past` those are asked for, they are NaN."""
        found = [
            self._bands(self.coded.moments(U, observation_noise), past) for U in self.chunks(X)
        ]
        return Bands(*map(np.concatenate, zip(*found, strict=True)))

    @torch.no_grad()
    def leave_one_out(self) -> Bands:
        """Each run that has the field, predicted from the others."""
        return self._bands(self.coded.leave_one_out(), None)

    @torch.no_grad()
    def extent(self, X: ArrayLike) -> np.ndarray | None:
        """`N x 2` coordinates at which a curve starts and ends, if the runs differ in those."""
        columns = [self.encoding.components + k for k in range(EXTENT)]
        if self.encoding.positions is None or self.coded.Y[:, columns].std(0).max() < 1e-9:
            return None
        return self.grid.coordinate(self.coded.predict_mean(X)[:, columns].numpy().cumsum(1))

    def at(self, places: np.ndarray) -> "FieldModel":
        """Of the values at some flat indices, which for a curve may be fractions."""
        residual = between(self.residual, places)
        return replace(self, encoding=self.encoding.at(places), residual=residual)

    def thinned(self, count: int) -> tuple["FieldModel", np.ndarray]:
        """Of at most `count` values that stand for all, and their weights, which sum to one.

        Half are spread evenly and half follow the variance, so that no hot spot is missed.
        """
        known = np.flatnonzero(~np.isnan(self.residual))
        if len(known) <= count:
            return self.at(known), np.full(len(known), 1 / len(known))
        variances = self._variances[known] + 1e-200
        shares = (1 / len(known) + variances / variances.sum()) / 2
        # The golden ratio's multiples fall on no one row or column.
        steps = (np.arange(count) + np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1) / count
        chosen, times = np.unique(np.searchsorted(shares.cumsum()[:-1], steps), return_counts=True)
        weights = times / shares[chosen]
        return self.at(known[chosen]), weights / weights.sum()

    @cached_property
    def _variances(self) -> np.ndarray:
        """Of each value between the runs, over `scale`²."""
        codes = self.coded.Y.numpy()
        return (self.decoded(codes[:: len(codes) // VARIED_RUNS + 1]) / self.scale).var(0)

    def chunks(self, X: ArrayLike) -> Iterator[torch.Tensor]:
        width = max(len(self.residual), len(self.encoding.offset))
        return iter(as_tensor(X).detach().split(max(CHUNK // width, 1)))

    def processes(self, members: int) -> list[LatentGP]:
        """What a criterion sees, in units of the field's spread."""
        found = []
        for process in processes_of(self.coded, members):
            gain = torch.from_numpy(self.gains[list(process.outputs)])
            if gain.any():
                found.append(replace(process, gain=gain, spread=1.0))
        return found

    def describe(self, inputs: Sequence[Input]) -> list[str]:
        """A line that follows the output's name, and then some sentences."""
        count, moves = self.encoding.components, self.encoding.registration
        shape = " x ".join(map(str, self.grid.shape))
        title = f" ({shape} values, {count} components): {len(self.coded.X)} runs"
        lines = [f"{title}, cross-validated error {self.error:.2g}"]
        if moves is not None and len(moves.counts) > 1:
            lines.append(
                f"Its features move, and are followed by {len(moves.counts) - 1} landmarks."
            )
        if self.extent(self.coded.X[:1]) is not None:
            lines.append("Where it starts or ends differs between runs.")
        if self.encoding.power == 0:
            lines.append("It is modelled as its logarithm.")
        if self.is_flat:
            return [*lines, "The same values at every run."]
        return lines + effect_facts(self.effects(inputs), inputs)[1]

    def _bands(self, codes: Sequence[torch.Tensor], past: bool | None) -> Bands:
        encoding, count = self.encoding, self.encoding.components
        middle, sd = codes[0].numpy(), codes[1].numpy() * self.inflation
        unit = self.scale if encoding.power == 1 else 1.0  # so that no square overflows
        z = encoding.offset + middle[:, :count] @ encoding.loadings
        spread = np.sqrt(sd[:, :count] ** 2 @ (encoding.loadings / unit) ** 2) * unit
        shifted: list[np.ndarray] = []
        if encoding.registration is not None:
            z, spread, shifted = self._unregistered(z, spread, middle[:, count:], sd[:, count:])
        mean = encoding.unpowered(z)
        down, up = (
            abs(encoding.unpowered(z + k * spread) - mean) / self.scale for k in (-Z95, Z95)
        )
        variance = ((down + up) / (2 * Z95)) ** 2 + self.residual**2
        moves = [(encoding.unpowered(other) - mean) / self.scale for other in shifted]
        for weight, move in zip(SHIFTS.values(), moves, strict=False):
            variance += weight * move**2
        rest = (Z95 * self.residual) ** 2
        if past is not None and encoding.positions is not None:
            unknown = np.where(self._is_past(middle), 1.0 if past else np.nan, 0.0)
            variance, rest = variance + unknown, rest + Z95**2 * unknown
        down = np.sqrt(down**2 + rest + np.min(moves, axis=0, initial=0) ** 2) * self.scale
        up = np.sqrt(up**2 + rest + np.max(moves, axis=0, initial=0) ** 2) * self.scale
        mean = mean + 0 * variance
        lower, mean, upper = (ends.clip(*self.limits) for ends in (mean - down, mean, mean + up))
        return Bands(mean, np.sqrt(variance) * self.scale, lower, upper)

    def _unregistered(
        self, z: np.ndarray, spread: np.ndarray, timing: np.ndarray, sd: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """`z` and `spread` at the field's own positions; and `z` there under each of `SHIFTS`."""
        registration, at = self.encoding.registration, self.encoding.positions
        assert registration is not None and at is not None
        knots = knots_of(timing)
        moved = [knots_of(timing + sd * unit) - knots for unit in np.eye(sd.shape[1])]
        nodes = registration.nodes(knots)
        doubt = np.sqrt(sum(interpolated(at, knots, change) ** 2 for change in moved))
        shifted = [interpolated(at + shift * doubt, nodes, z) for shift in SHIFTS]
        return interpolated(at, nodes, z), interpolated(at, nodes, spread), shifted
