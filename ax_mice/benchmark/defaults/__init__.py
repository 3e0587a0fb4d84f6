"""What each design option does to the error, which is how its default is chosen."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch

from ax_mice.acquisition.ese_loo import SHORTEST_SCALE
from ax_mice.benchmark.defaults.goals import QUESTIONS
from ax_mice.benchmark.fidelity.ladders import LADDERS, Ladder
from ax_mice.benchmark.fidelity.methods import multi_level
from ax_mice.benchmark.harness import Cell, Run, table
from ax_mice.benchmark.problems import PROBLEMS, Problem
from ax_mice.design import Domain, Planner, run_design
from ax_mice.design.criteria import BOUNDARY, criterion_class
from ax_mice.design.multifidelity.mlasce import OPTIONS, MlascePlanner

__all__ = ["main"]

RUNS_PER_INPUT = 15
SEEDS = 5
# The yardstick and development problems on which the default leaves an error above 1e-3. On the
# others the emulator finds the formula, whatever the design.
NAMES = (
    "franke rough_draw_2 hartmann noisy_hartmann kink_3 continuous_peak_3 matern_draw_4 "
    "smooth_draw_6 piston hartmann_in_10"
)
# The criteria of thresholds and extremes are slower, and get one for each number of inputs up to 7.
GOAL_NAMES = "franke hartmann matern_draw_4 smooth_draw_6 piston"
CRITERIA = ("auto", "mice", "alc", "alm", "eigf", "ese_loo", "mi", "entropy", "xvpe", "vigf")
EVERY_CRITERION = (*CRITERIA, "mlasce", *QUESTIONS)
FORMULA_LADDERS = [ladder for ladder in LADDERS if not ladder.slow]

Errors = dict[tuple[str, int], float]  # by problem and seed


@dataclass(frozen=True)
class Variant:
    """A criterion with every option that is compared spelled out, so that no default plays in."""

    criterion: str
    options: Mapping[str, Any] = field(default_factory=dict)
    emulator: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        given = sorted({**self.options, **self.emulator}.items())
        return ",".join([self.criterion, *(f"{name}={value}" for name, value in given)])

    def but(self, **options: Any) -> "Variant":
        return Variant(self.criterion, {**self.options, **options}, self.emulator)

    def is_measured_on(self, case: Problem | Ladder) -> bool:
        if self.criterion in QUESTIONS:
            return isinstance(case, Problem) and case.name in GOAL_NAMES.split()
        return isinstance(case, Ladder) == (self.criterion == "mlasce")


Comparison = tuple[list[str], Variant, Variant]  # its row's first cells; without, and with


def _comparisons() -> dict[str, list[Comparison]]:
    """Under the title of each table."""
    inside = {name: Variant(name, {BOUNDARY: False}) for name in EVERY_CRITERION}
    inside["ese_loo"] = inside["ese_loo"].but(shortest_lengthscale="diagonal", pseudo_points=True)
    ese, alc, auto = inside["ese_loo"], inside["alc"], inside["auto"].but(**{BOUNDARY: True})

    def on_faces(name: str) -> Comparison:
        is_default = (
            OPTIONS[BOUNDARY]
            if name == "mlasce"
            else getattr(criterion_class(name), "faces", False)
        )
        return _row(f"`{name}`", is_default), inside[name], inside[name].but(**{BOUNDARY: True})

    return {
        "Boundary candidates": list(map(on_faces, (*CRITERIA, "mlasce"))),
        "The same, for thresholds and extremes": list(map(on_faces, QUESTIONS)),
        "Other options": [
            (
                _row("`ese_loo`: shortest length-scale times √d", True),
                ese.but(shortest_lengthscale="paper"),
                ese,
            ),
            (_row("`ese_loo`: pseudo points", True), ese.but(pseudo_points=False), ese),
            (_row("`alc`: distance penalty", False), alc, alc.but(distance_penalty=True)),
            *(
                (_row(f"`auto`: length-scales at most {cap}", False), auto, capped)
                for cap in (2, 10)
                for capped in [Variant("auto", auto.options, {"longest_lengthscale": cap})]
            ),
        ],
    }


def _row(text: str, is_default: object) -> list[str]:
    return [text, "with" if is_default else "without"]


def main(run: Run) -> None:
    """Print, for each option, the error with it over the error without it."""
    criteria = run.methods(EVERY_CRITERION, quick=["alm"])
    tables = {
        title: [row for row in rows if row[1].criterion in criteria]
        for title, rows in _comparisons().items()
    }
    comparisons = [row for rows in tables.values() for row in rows]
    variants = {variant.name: variant for _, *pair in comparisons for variant in pair}
    everything: list[Problem | Ladder] = [
        *map(PROBLEMS.__getitem__, NAMES.split()),
        *FORMULA_LADDERS,
    ]
    cases, seeds = run.problems(everything, quick=1), run.seeds(SEEDS)
    errors: dict[str, Errors] = {name: {} for name in variants}
    for seed, variant, case in product(seeds, variants.values(), cases):
        if variant.is_measured_on(case):
            study = partial(_study, variant, case, seed)
            if cell := run.cell(study, method=variant.name, problem=case.name, seed=seed):
                errors[variant.name][case.name, seed] = cell["error"]
    header = ["option", "default", "without", "with", "ratio", "95 % interval", "problems"]
    for title, chosen in tables.items():
        if rows := [[*first, *_ratio(errors[a.name], errors[b.name])] for first, a, b in chosen]:
            print(f"{title}:\n\n{table(header, rows)}")


def _ratio(without: Errors, with_it: Errors) -> list[Any]:
    """Geometric means over the problems of the median over seeds, and their ratio.

    The interval is that of 1,000 resamples of each problem's seeds.
    """
    pairs: dict[str, list[tuple[float, float]]] = {}
    for key in sorted(without.keys() & with_it.keys()):
        pairs.setdefault(key[0], []).append((without[key], with_it[key]))
    if not pairs:
        return [None] * 5
    logs, rng = [np.log(found) for found in pairs.values()], np.random.default_rng(0)
    means = np.exp(np.mean([np.median(found, axis=0) for found in logs], axis=0))
    draws = np.mean([np.median(rng.choice(found, (1000, len(found))), 1) for found in logs], axis=0)
    low, high = np.exp(np.quantile(draws[:, 1] - draws[:, 0], [0.025, 0.975]))
    return [*means, f"{means[1] / means[0]:.2f}", f"{low:.2f} to {high:.2f}", len(logs)]


@torch.no_grad()
def _study(variant: Variant, case: Problem | Ladder, seed: int) -> Cell:
    domain, options = Domain.box(case.bounds), dict(variant.options)
    if isinstance(case, Ladder):
        planner = Planner(domain, "mice", options | {"smoothness": case.smoothness}, seed=seed)
        return multi_level(case, MlascePlanner(planner))[0]
    if "shortest_lengthscale" in options:
        is_paper = options["shortest_lengthscale"] == "paper"
        options["shortest_lengthscale"] = SHORTEST_SCALE * (1 if is_paper else case.dim**0.5)
    if variant.criterion in QUESTIONS:
        asked, judge = QUESTIONS[variant.criterion](case)
        options |= asked
    emulator = {**variant.emulator, "noise": "estimate" if case.noise else "none"}
    emulator["search"] = "quick"  # the same for every criterion, so that they can be compared
    runs, rng = RUNS_PER_INPUT * case.dim, np.random.default_rng(seed)
    planner = Planner(domain, variant.criterion, options, emulator, budget=runs, seed=seed)
    made, model = deque(run_design(lambda X: case.observe(X, rng), planner, runs), maxlen=1)[0]
    if variant.criterion in QUESTIONS:
        return {"error": judge(case(made.points), lambda U: model.predict_mean(U)[:, 0].numpy())}
    return {"error": case.error(model.predict_mean(domain.encode(case.test_points)).numpy())}
