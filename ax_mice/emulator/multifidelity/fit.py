"""`fit_levels`: an emulator from runs at several levels, each built on the cheaper ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ax_mice.emulator.fit import fit_emulator
from ax_mice.emulator.fitting.basis import MANY_OUTPUTS, reduce_outputs
from ax_mice.emulator.fitting.limits import limits_for, limits_of
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.gp.ensemble import OutputBlock
from ax_mice.emulator.model import Emulator, processes_of
from ax_mice.emulator.multifidelity.cokriging import LowerLevel, partners
from ax_mice.emulator.multifidelity.increments import INCREMENT_OPTIONS, KERNELS, stacked
from ax_mice.emulator.multifidelity.learn import few_runs, learn_level
from ax_mice.emulator.multifidelity.model import LevelEmulator
from ax_mice.emulator.threads import quiet_pools
from ax_mice.errors import InputError

STATE_VERSION = 1
MAX_COMPONENTS = 16  # of a field; each has its own chain of levels


class LevelRuns(NamedTuple):
    """One level's finished runs: `n x d` on the unit cube, and `n x m` with NaN where missing."""

    X: np.ndarray
    Y: np.ndarray
    Yvar: np.ndarray | None = None


class _Column(NamedTuple):
    """What one chain of levels models: an output, or a component of many."""

    runs: list[LevelRuns]
    outputs: np.ndarray
    loadings: np.ndarray | None


@torch.no_grad()
def fit_levels(
    levels: Sequence[LevelRuns],
    options: Mapping[str, Any],
    previous: Mapping[str, Any] | None = None,
    smoothness: Sequence[float] | None = None,
    labels: Sequence[str] | None = None,
    minor: Collection[int] = (),
) -> LevelEmulator:
    """The emulator of the last of `levels`, which must have a run of every output.

    Args:
        levels: Coarsest first. Any but the last may be empty.
        options: Those of `fit_emulator`.
        previous: The `state` of an earlier fit, as a warm start.
        smoothness: A Matérn ν for each level's increment, for MLASCE's model.
        labels: What to call the levels in messages.
        minor: Outputs that are worth only the quick search.
    """
    labels = labels or [f"level {index}" for index in range(len(levels))]
    if not len(levels[-1].X) or np.isnan(levels[-1].Y).all(0).any():
        raise InputError(f"There is no emulator yet: no run at {labels[-1]} has completed.")
    shared = options.keys() & {"kernel", "limits", "search", "groups", "transform", "noise"}
    settings = EmulatorOptions.parse({name: options[name] for name in shared})
    if smoothness is not None:
        settings.check_increments()
    search = settings.search_for(is_step=previous is not None or smoothness is not None)
    version = [STATE_VERSION, smoothness is not None]
    earlier = previous["chains"] if previous and previous.get("levels") == version else {}
    state: dict[str, Any] = {"levels": version, "chains": {}}
    blocks: list[dict[int, list[OutputBlock]]] = [{}, {}]  # of the levels, and of their increments
    offset, truncation = np.zeros((2, levels[-1].Y.shape[1]))
    groups = np.array(settings.groups_of(len(offset)), object)
    columns = [
        column
        for group in dict.fromkeys(groups)
        for column in _columns(levels, np.flatnonzero(groups == group), offset, truncation)
    ]
    is_few = sum(column.loadings is None for column in columns) <= MANY_OUTPUTS
    with quiet_pools(sum(len(runs.X) for runs in levels)):
        for index, column in enumerate(columns):
            own = {**options, "search": "quick", "limits": "none", "groups": None}
            if column.loadings is None and smoothness is None:
                own["search"] = search if is_few and column.outputs[0] not in minor else "quick"
                own["limits"] = limits_for(settings.limits, column.outputs.tolist())
            chain = _Chain(column.runs, own, smoothness, earlier.get(str(index), {}))
            state["chains"][str(index)] = chain.state
            for found, by_level in zip(blocks, (chain.blocks, chain.increments), strict=True):
                for level, block in by_level.items():
                    found.setdefault(level, []).append(_placed(block, column))
    learn = smoothness is None and settings.learns
    models, increments = (
        {i: _assembled(found[i], levels[i], offset, truncation) for i in sorted(found)}
        for found in blocks
    )
    for model in models.values():
        X, Y, at_zero = model.X.numpy(), model.Y.numpy(), settings.stops_at_zero
        model.limits = torch.from_numpy(limits_of(X, Y, settings.limits, learn, at_zero))
    top = models.pop(len(levels) - 1)
    top.state = state
    return LevelEmulator(top, models, labels, increments)


class _Chain:
    """The models of one column, from the coarsest level up."""

    def __init__(
        self,
        levels: Sequence[LevelRuns],
        options: Mapping[str, Any],
        smoothness: Sequence[float] | None,
        earlier: Mapping[str, Any],
    ) -> None:
        self.levels, self.earlier = levels, earlier
        self.state: dict[str, Any] = {}
        self.blocks: dict[int, OutputBlock] = {}
        self.increments: dict[int, OutputBlock] = {}
        self.lower: list[LowerLevel] = []
        for level, runs in enumerate(levels):
            if np.isnan(runs.Y).all():
                continue
            if smoothness is None:
                model, block = self._linked(level, options)
            else:
                given = {**INCREMENT_OPTIONS, "kernel": KERNELS[smoothness[level]], **options}
                model, block = self._summed(level, given)
            model.blocks, self.blocks[level] = (block,), block
            self.lower.append(LowerLevel(level, block.ensemble, processes_of(model)[0]))

    def _fit(self, level: int, runs: LevelRuns, options: Mapping[str, Any]) -> Emulator:
        cube = [np.zeros(runs.X.shape[1]), np.ones(runs.X.shape[1])]
        previous = self.earlier.get(f"own {level}")
        model = fit_emulator(runs.X, runs.Y, cube, Yvar=runs.Yvar, previous=previous, **options)
        self.state[f"own {level}"] = model.state
        return model

    def _linked(self, level: int, options: Mapping[str, Any]) -> tuple[Emulator, OutputBlock]:
        runs, given, key = self.levels[level], dict(options), f"link {level}"
        few, is_top = len(runs.X) < few_runs(runs.X.shape[1]), level == len(self.levels) - 1
        if few and not is_top and given.get("kernel", "auto") == "auto":
            # A chance fit would look exact, and get no more runs.
            given |= {"kernel": "matern52", "search": "quick"}
        model = self._fit(level, runs, given)
        (block,) = model.blocks
        if not self.lower:
            return model, block
        ensemble, self.state[key] = learn_level(
            block.ensemble,
            self.lower,
            EmulatorOptions.parse(options),
            self.earlier.get(key),
            is_top,
        )
        return model, replace(block, ensemble=ensemble)

    def _summed(self, level: int, options: Mapping[str, Any]) -> tuple[Emulator, OutputBlock]:
        runs = self.levels[level]
        model = self._fit(level, self._increments(runs) if self.lower else runs, options)
        block = self.increments[level] = model.blocks[0]
        if not self.lower:
            return model, block
        rows, first = np.unique(block.rows.numpy(), return_index=True)
        outputs = torch.from_numpy(runs.Y[first[rows >= 0]])
        if (counts := block.ensemble.data.counts) is not None:
            seen = block.rows.numpy() >= 0
            totals = np.bincount(block.rows.numpy()[seen], runs.Y[seen, 0])
            outputs = torch.from_numpy(totals / counts)[:, None]
        return model, replace(block, ensemble=stacked(block.ensemble, self.lower[-1], outputs))

    def _increments(self, runs: LevelRuns) -> LevelRuns:
        """NaN where the other half is missing. Until one pair is whole, the mean stands in."""
        lower = self.lower[-1]
        cheap = self.levels[lower.level]
        seen = np.flatnonzero(~np.isnan(cheap.Y[:, 0]))
        rows = partners(runs.X, cheap.X[seen])
        Y = np.where(rows[:, None] >= 0, runs.Y - cheap.Y[seen[rows]], np.nan)
        if np.isnan(Y).all():
            return runs._replace(Y=runs.Y - lower.ensemble.mean(torch.tensor(runs.X)).numpy())
        if cheap.Yvar is None:
            return runs._replace(Y=Y)
        known = 0.0 if runs.Yvar is None else runs.Yvar
        return LevelRuns(runs.X, Y, known + cheap.Yvar[seen[rows]])


def _columns(
    levels: Sequence[LevelRuns], outputs: np.ndarray, offset: np.ndarray, truncation: np.ndarray
) -> list[_Column]:
    """The columns that model a group of outputs. A basis fills `offset` and `truncation`."""
    Y = np.vstack([runs.Y[:, outputs] for runs in levels])
    exact = not np.isnan(Y).any() and all(runs.Yvar is None for runs in levels)
    if (basis := reduce_outputs(Y) if exact else None) is None:
        return [
            _Column(
                [LevelRuns(X, Y[:, [j]], V if V is None else V[:, [j]]) for X, Y, V in levels],
                np.array([j]),
                None,
            )
            for j in outputs
        ]
    scores = np.split(basis.scores, np.cumsum([len(runs.X) for runs in levels])[:-1])
    columns = [
        _Column(
            [
                LevelRuns(runs.X, values[:, [k]])
                for runs, values in zip(levels, scores, strict=True)
            ],
            outputs,
            basis.loadings[[k]],
        )
        for k in range(min(len(basis.loadings), MAX_COMPONENTS))
    ]
    dropped = scores[-1][:, MAX_COMPONENTS:] @ basis.loadings[MAX_COMPONENTS:]
    offset[outputs] = basis.offset
    truncation[outputs] = np.hypot(basis.residual, np.sqrt((dropped**2).mean(0)))
    return columns


def _placed(block: OutputBlock, column: _Column) -> OutputBlock:
    block = replace(block, outputs=torch.from_numpy(column.outputs))
    if column.loadings is None:
        return block
    return replace(block, loadings=torch.from_numpy(column.loadings), reduced=True)


def _assembled(
    blocks: Sequence[OutputBlock], runs: LevelRuns, offset: np.ndarray, truncation: np.ndarray
) -> Emulator:
    """An output that the level never gave is predicted as NaN."""
    absent = np.isnan(runs.Y).all(0)
    cube = np.stack([np.zeros(runs.X.shape[1]), np.ones(runs.X.shape[1])])
    offset, truncation = (np.where(absent, np.nan, row) for row in (offset, truncation))
    arrays = runs.X, np.where(absent, 0.0, runs.Y), cube, offset, truncation
    X, Y, bounds, offsets, truncations = map(torch.tensor, arrays)
    return Emulator(blocks, X, Y, bounds, offsets, truncations, {})
