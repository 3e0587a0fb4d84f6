"""Learn a simulator's structure: climb from the plain model, one change at a time, by evidence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ax_mice.emulator.likelihood import Likelihood
from ax_mice.emulator.optimise import likelihood_at, optimise
from ax_mice.emulator.sample import Sample
from ax_mice.emulator.structure import Parameters, Structure

STEPS = 30  # optimiser steps for one structure
TRIAL_STEPS = 10  # after these, a structure that is far behind is given up
HOPELESS = 25.0  # in log evidence


def best_start(
    structure: Structure, sample: Sample, starts: Iterable[Parameters], prior: float = 1.0
) -> Likelihood:
    return min((likelihood_at(structure, sample, s, prior) for s in starts), key=lambda f: f.value)


def rescaled(parameters: Parameters, offsets: Iterable[float]) -> list[Parameters]:
    """`parameters` with all log length-scales moved together, by each offset."""
    return [{**parameters, "scale": parameters["scale"] + offset} for offset in offsets]


class Search:
    """The structures fitted so far. `fixed` names the fields of `base` that the user set."""

    def __init__(self, sample: Sample, base: Structure, fixed: set[str]) -> None:
        self.sample, self.base, self.fixed = sample, base, fixed
        self.fits: dict[Structure, Likelihood] = {}

    @property
    def best(self) -> Likelihood:
        return max(self.fits.values(), key=lambda fit: fit.evidence)

    def run(self, known: Sequence[tuple[Structure, Parameters]]) -> list[Likelihood]:
        """Every structure tried, the plain one first. `known` are earlier fits to start from."""
        n, dim = self.sample.X.shape
        cold = rescaled({"scale": np.full(dim, np.log(dim) / 2)}, (-2.0, -1.0, 0.0))
        plain = self._fit(self.base, cold + [p for s, p in known if s == self.base])
        if n < 5:
            return [plain]
        for structure, parameters in known:
            if structure != self.base:
                self._fit(structure, [parameters])
        self._vary(plain, form="radial")
        self._vary(plain, kernel="squared_exponential")
        self._vary(plain, kernel="matern32", form="radial")
        if self.best.structure.kernel == "matern32":
            self._vary(self.best, kernel="matern12")
        straight = self.best
        self._vary(self.best, additive=True, form="product")
        self._vary(plain, additive=True, kernel="squared_exponential")
        if self.sample.is_transformable and not self.base.known_noise:
            self._vary(self.best, exponent=None, warp=True)
            self._vary(self.best, exponent=None)
        self._vary(self.best, warp=not self.best.structure.warp)
        self._vary(self.best, rough=True)
        if dim > 1:
            self._vary(self.best, ridge=True)
        self._vary(straight, envelope=True)
        for kernel in ("matern72", "cauchy", "squared_exponential", "matern52", "matern32"):
            self._vary(self.best, kernel=kernel)
        if self.best.structure.kernel == "matern32":
            self._vary(self.best, kernel="matern12")
        self._vary(self.best, mean="linear")
        for name in ("additive", "rough", "ridge", "envelope", "exponent", "mean"):
            self._vary(self.best, **{name: getattr(self.base, name)})
        return list(self.fits.values())

    def _vary(self, parent: Likelihood, **changes: Any) -> None:
        changes = {name: value for name, value in changes.items() if name not in self.fixed}
        structure = replace(parent.structure, **changes)
        if structure.form == "radial" and structure.kernel == "squared_exponential":
            structure = replace(structure, form="product")  # the same kernel
        if structure.form == "radial" and structure.additive:
            return
        if structure not in self.fits:
            self._fit(structure, _starts(structure, parent))

    def _fit(self, structure: Structure, starts: list[Parameters]) -> Likelihood:
        fit = optimise(best_start(structure, self.sample, starts), TRIAL_STEPS)
        if not self.fits or fit.evidence > self.best.evidence - HOPELESS:
            fit = optimise(fit, STEPS - TRIAL_STEPS)
        self.fits[structure] = fit
        return fit


def _starts(structure: Structure, parent: Likelihood) -> list[Parameters]:
    """Where to start `structure`, given the fit of one that differs a little."""
    old, start = parent.structure, dict(parent.parameters)
    start.setdefault("exponent", np.ones(1))
    if structure.additive and not old.additive:  # a long length-scale becomes a small share
        excess = (start["scale"] - start["scale"].min() - 0.5).clip(0)
        start |= {"share": 1 - 1.5 * excess, "scale": start["scale"] - 0.75 * excess}
        return rescaled(start, (0.0, -0.7, -1.4))
    if structure.ridge and not old.ridge:
        return _ridge_starts(start, parent)
    if structure.envelope and not old.envelope:
        return _envelope_starts(start, parent)
    if structure.rough and not old.rough:
        starts = rescaled(start, (0.0, 0.7))
        return [s | {"nugget": np.array([size])} for s in starts for size in (-18.0, -11.0, -4.0)]
    if structure.exponent is None and old.exponent is not None:
        return [start | {"exponent": np.array([power])} for power in (0.0, 0.5, 1.0)]
    if structure.kernel != old.kernel:
        return rescaled(start, (0.7, 0.0, -0.7, -1.4))
    return [start]


def _ridge_starts(start: Parameters, parent: Likelihood) -> list[Parameters]:
    """Along the direction in which the mean changes most."""
    slopes = parent.mean_slopes()
    direction = np.linalg.eigh(slopes @ slopes.T)[1][:, -1]
    direction *= np.sign(direction[abs(direction).argmax()])
    ridge = direction * np.linalg.norm(direction * np.exp(-start["scale"]))
    return [s | {"ridge": ridge} for s in rescaled(start, (0.5, 1.5, 3.0))]


def _envelope_starts(start: Parameters, parent: Likelihood) -> list[Parameters]:
    """Around the runs that stand out from the typical output."""
    X, size = parent.sample.X, abs(parent.Z - np.median(parent.Z, axis=0)).sum(1) + 1e-12
    centre = np.average(X, axis=0, weights=size**2)
    width = np.sqrt(np.average((X - centre) ** 2, axis=0, weights=size) + 0.01)
    return [
        s | {"centre": centre, "width": np.log(width * wider)}
        for s in rescaled(start, (0.0, 0.7))
        for wider in (0.7, 1.4)
    ]
