"""Which outputs share a reduced basis, and so their work, and which have a model each."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ax_mice.emulator.fitting.options import EXPONENTS, EmulatorOptions
from ax_mice.emulator.gp.data import spread

FEW_OUTPUTS = 5  # up to here each output always has its own model
MANY_OUTPUTS = 24  # past here they always share; in between, only if they move together
MAX_APART = 64  # outputs whose names are unrelated; with more, a step would take seconds
MAX_LEFT_OVER = 0.01  # of the variance, by a third as many components, for "together"
MAX_COMPONENTS = 96  # a smooth field has far fewer; what the rest hold goes into the error bars
NEGLIGIBLE = 1e-7  # of the first component's size: past this, a Gram matrix holds only rounding
GROUP_ENDS = (2, 8)  # components in one group share a kernel, and so a factorisation


class Basis(NamedTuple):
    """Y ≈ offset + scores @ loadings. `residual` is the standard deviation of the rest."""

    offset: np.ndarray  # m
    scores: np.ndarray  # n x k
    loadings: np.ndarray  # k x m
    residual: np.ndarray  # m

    @property
    def groups(self) -> list[slice]:
        ends = [end for end in GROUP_ENDS if end < len(self.loadings)] + [len(self.loadings)]
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]


class Piece(NamedTuple):
    """What one block models: an output, or with `loadings` some components of several."""

    outputs: np.ndarray
    seen: np.ndarray  # which runs have them
    values: np.ndarray
    noise: np.ndarray | None
    loadings: np.ndarray | None


Splitter = Callable[
    [np.ndarray, np.ndarray | None, EmulatorOptions, np.ndarray, np.ndarray], Iterator[Piece]
]


def groups_by_name(names: Sequence[str], apart: Collection[str] = ()) -> list[int]:
    """Outputs whose names differ only in a number, as the points of a curve do, are one group."""
    stems = [re.sub(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?", "#", name) for name in names]
    counts = Counter(stems)
    if sum(count for count in counts.values() if count <= FEW_OUTPUTS) > MAX_APART:
        stems = [stem if counts[stem] > FEW_OUTPUTS else "" for stem in stems]
    labels: dict[object, int] = {}
    keys = ((name,) if name in apart else stem for name, stem in zip(names, stems, strict=True))
    return [labels.setdefault(key, len(labels)) for key in keys]


def pieces(
    Y: np.ndarray,
    Yvar: np.ndarray | None,
    settings: EmulatorOptions,
    offset: np.ndarray,
    truncation: np.ndarray,
) -> Iterator[Piece]:
    """Outputs of one group, in the same runs, may share a basis: it fills the last two arrays."""
    apart = EXPONENTS.get(settings.transform, 1.0) != 1 or settings.mean == "zero"
    alike: dict[object, list[int]] = {}
    for j, (label, seen) in enumerate(
        zip(settings.groups_of(Y.shape[1]), ~np.isnan(Y.T), strict=True)
    ):
        alike.setdefault((label, seen.tobytes()), []).append(j)
    for outputs in map(np.array, alike.values()):
        seen = ~np.isnan(Y[:, outputs[0]])
        noise = Yvar[:, outputs] if Yvar is not None and Yvar[seen][:, outputs].any() else None
        is_shared = not apart and (noise is None or len(outputs) > MANY_OUTPUTS)
        basis = reduce_outputs(Y[seen][:, outputs]) if is_shared else None
        if basis is None:
            for j in outputs:
                known = Yvar[:, j] if Yvar is not None and Yvar[seen, j].any() else None
                yield Piece(np.array([j]), seen, Y[:, [j]], known, None)
            continue
        offset[outputs], truncation[outputs] = basis.offset, basis.residual
        scores = np.full((len(Y), len(basis.loadings)), np.nan)
        scores[seen] = basis.scores
        inverse = np.linalg.pinv(basis.loadings) if noise is not None else None
        for group in basis.groups:
            if noise is None or inverse is None:
                yield Piece(outputs, seen, scores[:, group], None, basis.loadings[group])
                continue
            for k in range(group.start, group.stop):  # known noise differs between components
                known = noise @ inverse[:, k] ** 2
                yield Piece(outputs, seen, scores[:, [k]], known, basis.loadings[[k]])


def reduce_outputs(Y: np.ndarray) -> Basis | None:
    """The principal components of standardised `Y`, or `None` if its outputs are better apart."""
    n, m = Y.shape
    if m <= FEW_OUTPUTS:
        return None
    offset, scale = Y.mean(0), spread(Y)
    standard = (Y - offset) / np.where(scale > 0, scale, np.inf)
    scores, loadings = principal_components(standard)
    variances, count = (loadings**2).sum(1), len(loadings)
    if m <= MANY_OUTPUTS and variances[m // 3 :].sum() > MAX_LEFT_OVER * variances.sum():
        return None
    residual = _truncation(standard, count) * scale if count < m and n > 2 else np.zeros(m)
    return Basis(offset, scores, loadings * scale, residual)


def principal_components(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores of unit variance and their loadings, from the smaller of the two Gram matrices."""
    (n, m), size = centred.shape, abs(centred).max()
    if not size:
        return np.zeros((n, 1)), np.zeros((1, m))
    scaled = centred / size
    variances, vectors = np.linalg.eigh(scaled @ scaled.T if n <= m else scaled.T @ scaled)
    count = min((variances > NEGLIGIBLE**2 * variances[-1]).sum(), MAX_COMPONENTS)
    scores = vectors[:, ::-1][:, :count]
    scores = (scores if n <= m else np.linalg.qr(scaled @ scores)[0]) * np.sqrt(n)
    scores *= np.sign(scores[abs(scores).argmax(0), np.arange(count)])
    return scores, scores.T @ centred / n


def _truncation(standard: np.ndarray, count: int) -> np.ndarray:
    """What `count` components miss of runs that did not shape them: the runs' own is too small."""
    folds = np.arange(len(standard)) % 5
    missed = np.empty_like(standard)
    for fold in np.unique(folds):
        centre = standard[folds != fold].mean(0)
        directions = np.linalg.svd(standard[folds != fold] - centre, full_matrices=False)[2][:count]
        held = standard[folds == fold] - centre
        missed[folds == fold] = held - held @ directions.T @ directions
    return np.sqrt((missed**2).mean(0))
