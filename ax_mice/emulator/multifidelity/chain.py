"""The models of one column at every level, each built on those below it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from ax_mice.emulator.fit import fit_pieces
from ax_mice.emulator.fitting.basis import pieces
from ax_mice.emulator.fitting.lessons import Learned, Lesson, learned
from ax_mice.emulator.fitting.options import EmulatorOptions
from ax_mice.emulator.given import GivenRuns, unit_cube
from ax_mice.emulator.gp.ensemble import Ensemble, OutputBlock
from ax_mice.emulator.model import Emulator, processes_of
from ax_mice.emulator.multifidelity.cokriging import LowerLevel, partners
from ax_mice.emulator.multifidelity.increments import INCREMENT_OPTIONS, KERNELS, stacked
from ax_mice.emulator.multifidelity.learn import LevelLesson, few_runs
from ax_mice.emulator.multifidelity.shortfall import shortfall


class Chain:
    """They are fitted from the coarsest level up. With a `smoothness` they are MLASCE's."""

    def __init__(
        self,
        levels: Sequence[GivenRuns],
        options: Mapping[str, Any],
        smoothness: Sequence[float] | None,
        earlier: Mapping[str, Any],
        is_answer: bool,
    ) -> None:
        self.levels, self.earlier, self.is_answer = levels, earlier, is_answer
        self.state: dict[str, Any] = {}
        self.blocks: dict[int, OutputBlock] = {}
        self.increments: dict[int, OutputBlock] = {}
        self.lower: list[LowerLevel] = []
        for level, runs in enumerate(levels):
            if np.isnan(runs.Y).all():
                continue
            if smoothness is None:
                model = self._linked(level, options)
            else:
                given = {**INCREMENT_OPTIONS, "kernel": KERNELS[smoothness[level]], **options}
                model = self._summed(level, given)
            block = self.blocks[level] = model.blocks[0]
            self.lower.append(LowerLevel(level, block.ensemble, processes_of(model)[0]))

    def _fit(
        self,
        level: int,
        runs: GivenRuns,
        options: Mapping[str, Any],
        linking: EmulatorOptions | None = None,
    ) -> Emulator:
        settings, previous = EmulatorOptions.parse(options), self.earlier.get(f"own {level}")
        teach = partial(self._taught, level, linking)
        model = fit_pieces(runs, unit_cube(runs.X.shape[1]), settings, previous, pieces, teach)
        self.state[f"own {level}"] = model.state
        return model

    def _taught(
        self, level: int, linking: EmulatorOptions | None, lessons: Sequence[Lesson], _: bool
    ) -> list[Learned]:
        if linking is None:
            return learned(lessons, self.is_answer)
        (own,), key, is_top = lessons, f"link {level}", level == len(self.levels) - 1
        alone = own.data, own.options, own.noisy, own.limits
        memory = {"own": own.memory, "link": self.earlier.get(key)}
        lesson = LevelLesson(*alone, memory, tuple(self.lower), linking, is_top)
        ((ensemble, memory),) = learned([lesson], self.is_answer)
        self.state[key] = memory["link"]
        return [(ensemble, memory["own"])]

    def _linked(self, level: int, options: Mapping[str, Any]) -> Emulator:
        runs, given = self.levels[level], dict(options)
        few, is_top = len(runs.X) < few_runs(runs.X.shape[1]), level == len(self.levels) - 1
        if few and not is_top and given.get("kernel", "auto") == "auto":
            # A chance fit would look exact, and get no more runs.
            given |= {"kernel": "matern52", "search": "quick"}
        return self._fit(level, runs, given, EmulatorOptions.parse(options) if self.lower else None)

    def _summed(self, level: int, options: Mapping[str, Any]) -> Emulator:
        runs = self.levels[level]._replace(gradients={})
        model = self._fit(level, self._increments(runs) if self.lower else runs, options)
        block = self.increments[level] = model.blocks[0]
        increment = _held_to_its_misses(block.ensemble)
        if not self.lower:
            return model._changed(blocks=[replace(block, ensemble=increment)])
        rows, first = np.unique(block.rows.numpy(), return_index=True)
        outputs = torch.from_numpy(runs.Y[first[rows >= 0]])
        if (counts := block.ensemble.data.counts) is not None:
            seen = block.rows.numpy() >= 0
            totals = np.bincount(block.rows.numpy()[seen], runs.Y[seen, 0])
            outputs = torch.from_numpy(totals / counts)[:, None]
        summed = stacked(increment, self.lower[-1], outputs)
        return model._changed(blocks=[replace(block, ensemble=summed)])

    def _increments(self, runs: GivenRuns) -> GivenRuns:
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
        return GivenRuns(runs.X, Y, known + cheap.Yvar[seen[rows]])


def _held_to_its_misses(increment: Ensemble) -> Ensemble:
    """One Matérn process has no rival to disagree with it, and is too sure of most simulators."""
    if not increment.is_exact:
        return increment
    factor = shortfall(increment, increment.residuals)
    return increment.mapped(lambda member: replace(member, variance=factor**2 * member.variance))
