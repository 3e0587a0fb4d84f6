"""Between named parameters and the design layer's `Domain`."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from itertools import filterfalse
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ax_mice.design.axis import Axis
from ax_mice.design.candidates import APART
from ax_mice.design.constraints import is_nearly_met
from ax_mice.design.domain import Domain
from ax_mice.design.region import Condition
from ax_mice.emulator import EmulatorOptions
from ax_mice.emulator.gp.describe import Input
from ax_mice.emulator.model import EXTRAPOLATED, ROUNDING
from ax_mice.errors import ExtrapolationWarning, InputError, check_name, warn
from ax_mice.space.constraints import Linear, rules_of
from ax_mice.space.correlated import copula_root
from ax_mice.space.fidelity import Fidelity, place_of
from ax_mice.space.parameter import Parameter, Parameters, top_level
from ax_mice.space.points import read_points
from ax_mice.tables import Table

# Points as users give them; text is the path of a file.
TableLike: TypeAlias = (
    pd.DataFrame
    | Mapping[str, object]
    | Sequence[Mapping[str, object]]
    | ArrayLike
    | os.PathLike[str]
)


class LevelDomain(Domain):
    """A domain whose points may end in a level, which `encode` hands on to the emulator."""

    def encode(self, points: np.ndarray) -> np.ndarray:
        count = len(self.axes)
        return np.hstack([super().encode(points[:, :count]), points[:, count:]])


class Space:
    """Each range or choice parameter is an axis. A choice of text or truth values is its index.

    The level of a `fidelity` is no axis. If the pool names levels, `pools` has each one's rows.
    `constraints` are texts that hold beside the `linears`. Some ranges may have `distributions`.
    """

    def __init__(
        self,
        declared: Parameters,
        pool: pd.DataFrame | None = None,
        fidelity: Fidelity | None = None,
        constraints: Sequence[str] | None = None,
        linears: Sequence[Linear] = (),
        distributions: Mapping[str, Any] | None = None,
    ) -> None:
        self.declared, self.pool, self.fidelity = declared, pool, fidelity
        self.level_names = [] if fidelity is None else [fidelity.name]
        tunable = [p for p in declared.values() if p.kind in ("range", "choice")]
        self.inputs = [parameter for parameter in tunable if parameter.name not in self.level_names]
        self.names = [parameter.name for parameter in self.inputs]
        if not self.inputs:
            raise InputError("There is no input to vary; give at least one range or choice.")
        self.disabled = {p.name: p.default_value for p in tunable if p.default_value is not None}
        self.distributions = dict(distributions or {})
        for name in self.distributions:
            check_name("input in distributions", name, self.names)
        copula_root(self.distributions, list(self.distributions))
        axes = tuple(p.axis_under(self.distributions.get(p.name)) for p in self.inputs)
        kind = Domain if fidelity is None else LevelDomain
        self.constraint_texts = [*map(str, linears), *(constraints or ())]
        lines, relations = rules_of(declared, linears, constraints or (), self.names, Domain(axes))
        self.domain = kind(axes, lines, None, self._conditions(), relations=relations)
        self.pools: list[np.ndarray] | None = None
        if pool is not None:
            self.domain = replace(self.domain, pool=self._pool(pool))
        for name in self.distributions:
            if pool is not None or self.names.index(name) in self.domain.tied:
                raise InputError(
                    f"{name!r} has a distribution, and a pool or a constraint too. Give it bounds "
                    "alone, and give the distribution to the answers that need it."
                )

    @cached_property
    def allowed(self) -> Domain:
        """Where new runs may go and accuracy counts: `domain`, with the disabled inputs held."""
        return self.domain.fixing(self.fixed({}))

    def unconstrained(self, kept: Collection[str]) -> "Space":
        """Without the pool, and without each constraint that names an input not among `kept`."""
        loose, places = copy(self), {j for j, name in enumerate(self.names) if name in kept}
        loose.domain = replace(
            self.domain,
            pool=None,
            constraints=tuple(c for c in self.domain.constraints if places.issuperset(c.axes)),
            relations=tuple(r for r in self.domain.relations if places.issuperset(r.axes)),
        )
        loose.allowed = loose.domain.fixing(self.allowed.fixed)
        return loose

    @cached_property
    def described(self) -> list[Input]:
        """Each input as the emulator sees it, with the values that it can take."""
        return [
            Input(
                p.name,
                [p.name] if axis.width == 1 else [f"{p.name}={v}" for v in p.values],
                partial(_features_at, axis),
            )
            for p, axis in zip(self.inputs, self.domain.axes, strict=True)
        ]

    @property
    def feature_names(self) -> list[str]:
        """One for each column that the emulator sees."""
        return [name for described in self.described for name in described.columns]

    def feature_value(self, column: int, feature: float) -> float:
        """The input's value at which one of the emulator's columns is `feature`, or nearest it."""
        axis = [axis for axis in self.domain.axes for _ in range(axis.width)][column]
        return feature if axis.width > 1 else float(axis.decode(np.array([[feature]]))[0])

    def check(self, emulator_options: Mapping[str, Any]) -> None:
        """Refuse constraints that leave no point, and options that do not suit these inputs."""
        if (domain := self.domain).is_constrained:
            if not len(points := domain.sample(8, np.random.default_rng(0))):
                raise InputError(
                    "No point within the bounds meets all the constraints; loosen one."
                )
            if domain.listed is None and np.ptp(domain.encode(points), axis=0).max() < APART:
                raise InputError("The constraints leave only one point; loosen one.")
        EmulatorOptions.parse(emulator_options).check_inputs(self.domain.width)

    def value(self, name: str, given: Any) -> float:
        """A parameter's value on its axis; NaN if it has no place there."""
        parameter = self.declared[name]
        if parameter.kind == "choice" and not parameter.is_numeric:
            return float(parameter.values.index(given)) if given in parameter.values else np.nan
        try:
            return float(given)
        except (TypeError, ValueError):
            return np.nan

    def points(self, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """Trials' parameters as points, with NaN in those that no longer fit the search space."""
        return self._placed(np.array([self._column(p, rows) for p in self.inputs], float).T)

    def _column(self, parameter: Parameter, rows: Sequence[Mapping[str, Any]]) -> list[float]:
        name, missing, is_numeric = parameter.name, parameter.backfill_value, parameter.is_numeric
        given = (row.get(name, missing) for row in rows)
        return [x if is_numeric and isinstance(x, float) else self.value(name, x) for x in given]

    def places(self, rows: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """Each trial's level, counted from the coarsest: by default the top; NaN if unknown."""
        assert self.fidelity is not None
        name, levels = self.fidelity.name, self.fidelity.levels
        found = [row.get(name, levels[-1]) for row in rows]
        return np.array(
            [levels.index(level) if level in levels else np.nan for level in found], float
        )

    def level_column(self, frame: pd.DataFrame) -> np.ndarray:
        """A table's levels as the emulator takes them, `N x 1`; `N x 0` if it names none."""
        if self.fidelity is None or self.fidelity.name not in frame:
            return np.empty((len(frame), 0))
        top = len(self.fidelity.levels) - 1
        codes, named = frame[self.fidelity.name].factorize()  # an empty cell is −1: the top
        places = [*(place_of(self.fidelity, level) for level in named.tolist()), top]
        return np.array(places)[codes, None] / top

    def table_points(self, table: TableLike, what: str = "table") -> np.ndarray:
        """A user's table as points: a DataFrame, a dict of columns, a list of rows, or an array.

        If the table names levels, they are one more column.
        """
        frame = self.frame(table)
        frame = frame.assign(**{k: v for k, v in self.disabled.items() if k not in frame})
        levels = self.level_column(frame)
        optional = {self.names[condition.child] for condition in self.domain.conditions}
        if missing := [n for n in self.names if n not in frame and n not in optional]:
            raise InputError(
                f"The {what} lacks the inputs {missing}; it has {list(frame.columns)}."
            )
        frame = frame.reindex(columns=self.names)
        columns = [
            frame[p.name].to_numpy(float, na_value=np.nan)
            if p.is_numeric and pd.api.types.is_numeric_dtype(frame[p.name])
            else [self.value(p.name, None if v is pd.NA else v) for v in frame[p.name]]
            for p in self.inputs
        ]
        points = self._placed(np.array(columns, float).T)
        self._refuse(np.isnan(points), frame, what)
        return np.hstack([points, levels])

    def features(self, table: TableLike) -> np.ndarray:
        """A table of points to predict at, as the emulator takes them. Warns of any outside."""
        points = self.table_points(table)
        faults = []
        for parameter, axis, x in zip(self.inputs, self.domain.axes, points.T, strict=False):
            outside = (abs(axis.encode(x) - 0.5) > 0.5 + ROUNDING).any(1)
            if outside.any():
                faults.append(
                    f"{parameter.name} = {x[outside][0]:g} in row {outside.argmax()} is outside "
                    f"[{axis.low:g}, {axis.high:g}] ({outside.sum():,} of {len(x):,} rows)"
                )
        faults += self._broken_rules(points)
        if faults:
            message = f"{'; '.join(faults[:5])}. {EXTRAPOLATED}"
            warn(message, ExtrapolationWarning)
        return self.domain.encode(points)

    def runs_of(self, frame: pd.DataFrame) -> list[dict[str, Any]]:
        """The parameters of a run at each row. A row that is not allowed is refused."""
        if not len(frame):
            raise InputError(f"The table has no rows; give some values of {self.names}.")
        points, levels = np.hsplit(self.table_points(frame), [len(self.names)])
        points = self._on_axes(points, frame, "table")
        for fault in self._broken_rules(points):
            raise InputError(f"The table's {fault}. Correct it, or leave it out.")
        for name, parameter in self.declared.items():
            if parameter.kind == "fixed" and name in frame:
                for value in filterfalse(parameter.takes, frame[name].dropna().tolist()):
                    raise InputError(f"{name} is fixed at {parameter.value!r}, and not {value!r}.")
        top = len(self.fidelity.levels) - 1 if self.fidelity else 0
        places = np.rint(levels[:, 0] * top) if levels.size else np.full(len(points), top)
        return list(map(self.parameters, points, places.astype(int).tolist()))

    def read(self, table: TableLike | Table, optional: Collection[str] = ()) -> pd.DataFrame:
        """As `frame`, or from a file, which need not have the `optional` inputs."""
        if not isinstance(table, str | os.PathLike | Table):
            return self.frame(table)
        table = Table.open(table, self.declared)
        wanted = {n: p for n, p in self.declared.items() if n not in optional or table.find(n)}
        return read_points(table, wanted)

    def frame(self, table: TableLike) -> pd.DataFrame:
        if isinstance(table, Mapping) and not any(map(pd.api.types.is_list_like, table.values())):
            table = [table]
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise InputError(f"Give a table with the columns {self.names}: {error}") from error
        for names in (self.names, self.names + self.level_names):
            if list(frame.columns) == list(range(len(names))):
                frame = frame.set_axis(names, axis=1)
        if len(twice := frame.columns[frame.columns.duplicated()]):
            raise InputError(f"The table has two columns named {twice[0]!r}; keep one.")
        return frame

    def parameters(self, point: np.ndarray, level: int = -1) -> dict[str, Any]:
        """A point as a trial's parameters, with the fixed and derived ones and the `level`th."""
        found: dict[str, Any] = {}
        if self.fidelity is not None:
            name = self.fidelity.name
            found[name] = self.declared[name].cast(self.fidelity.levels[level])
        for p, x in zip(self.inputs, point.tolist(), strict=True):
            if p.kind == "range":
                found[p.name] = round(x) if p.type == "INT" else x
            else:
                found[p.name] = p.cast(x) if p.is_numeric else p.values[round(x)]
        parameters = self.declared
        found |= {name: p.value for name, p in parameters.items() if p.kind == "fixed"}
        found |= {n: p.compute(found) for n, p in parameters.items() if p.kind == "derived"}
        for parent, child, values in self._dependencies:
            if parent not in found or found[parent] not in values:
                found.pop(child, None)
        return {name: found[name] for name in parameters if name in found}

    def fixed(self, parameters: Mapping[str, Any]) -> dict[int, float]:
        """Axis values for `parameters` that a user holds fixed, and for disabled ones."""
        fixed = {}
        for name, given in {**self.disabled, **parameters}.items():
            check_name("parameter", name, self.declared)
            if name in self.names:
                if not self.declared[name].takes(given):
                    raise InputError(f"{given!r} is not a value of {self.declared[name]}.")
                fixed[self.names.index(name)] = self.value(name, given)
        return fixed

    def _placed(self, points: np.ndarray) -> np.ndarray:
        points = self.domain.settle(points)
        for axis, x in zip(self.domain.axes, points.T, strict=True):
            x[~np.isfinite(axis.encode(x)).all(1) | ~np.isfinite(x)] = np.nan
            if axis.unordered:
                x[~np.isin(x, axis.all_values())] = np.nan
        return points

    def _broken_rules(self, points: np.ndarray) -> Iterator[str]:
        for rule in self.domain.rules:
            is_met = is_nearly_met(rule, self.domain.axes, points[:, : len(self.names)])
            if not is_met.all():
                names = ", ".join(self.names[j] for j in rule.axes)
                yield f"row {is_met.argmin()} breaks the constraint on {names}"

    def _on_axes(self, points: np.ndarray, frame: pd.DataFrame, what: str) -> np.ndarray:
        """The points without their rounding, if each input can take its value."""
        snapped = np.column_stack(list(map(Axis.snap, self.domain.axes, points.T)))
        self._refuse(abs(snapped - points) > 1e-12 * abs(points), frame, what)
        return snapped

    def _refuse(self, bad: np.ndarray, frame: pd.DataFrame, what: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            name = self.names[column]
            raise InputError(
                f"Row {row} of the {what} has {name} = {frame[name].tolist()[row]!r}, which is "
                f"not a value of {self.inputs[column]}. Correct the row or the parameter."
            )

    def _pool(self, pool: pd.DataFrame) -> np.ndarray:
        points, levels = np.hsplit(self.table_points(pool, "pool"), [len(self.names)])
        if self.fidelity is not None and levels.size:
            top = len(self.fidelity.levels) - 1
            self.pools = [points[levels[:, 0] == place / top] for place in range(top + 1)]
            if not all(map(len, self.pools)):
                raise InputError(
                    f"The pool lacks rows for some {self.fidelity.name}. Add them, or drop that "
                    "column to allow every row at every level."
                )
        self._on_axes(points, pool, "pool")
        if not self.domain.allows(points, rounded=True).any():
            raise InputError("No row of the pool meets the constraints; loosen them or add rows.")
        return points

    @cached_property
    def _dependencies(self) -> list[tuple[str, str, list[Any]]]:
        """(parent, child, the parent's values under which the child exists), parents first."""
        found, parents = [], top_level(self.declared)
        for name in parents:
            dependents = self.declared[name].dependents
            for child in dict.fromkeys(c for children in dependents.values() for c in children):
                found.append(
                    (name, child, [v for v, children in dependents.items() if child in children])
                )
                parents.append(child)
        return found

    def _conditions(self) -> tuple[Condition, ...]:
        causes: dict[str, tuple[str, list[Any]]] = {}  # through any fixed parameters, to a choice
        for parent, child, values in self._dependencies:
            if parent in self.names:
                causes[child] = parent, values
            elif parent in causes:
                causes[child] = causes[parent]
        index = self.names.index
        return tuple(
            Condition(index(child), index(parent), tuple(self.value(parent, v) for v in values))
            for child, (parent, values) in causes.items()
            if child in self.names
        )


def _features_at(axis: Axis, quantiles: np.ndarray) -> np.ndarray:
    return axis.encode(axis.draw(quantiles))
