"""A field at very many points, which is held as its codes and decoded a few values at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ax_mice.emulator import FieldModel
from ax_mice.progress import bar

DRAWS = 200
HELD = 4_000_000  # numbers in one array


class Piece(NamedTuple):
    """Some `v` of the values, over the field's scale.

    Attributes:
        read: From `N x c` codes to `N x v` values.
        middle: The values at the joint points, `v x J`.
        drawn: What the simulator's may be there, `DRAWS x v x J`.
    """

    read: Callable[[np.ndarray], np.ndarray]
    middle: np.ndarray
    drawn: np.ndarray


class Cells:
    """The emulator's error is drawn at the `joint` points, `J x features`."""

    def __init__(self, field: FieldModel, joint: np.ndarray) -> None:
        self.field, self._middle = field, field.coded.predict_mean(joint).numpy()
        self._drawn = field.coded.paths(DRAWS)(joint).flatten(0, 1).numpy()
        self._lost = np.random.default_rng(0).standard_normal((DRAWS, 1, len(joint)))

    def codes(self, X: np.ndarray) -> np.ndarray:
        return self.field.coded.predict_mean(X).numpy()

    def pieces(self, points: int) -> Iterator[Piece]:
        """All the values in turn. Each piece can be read at so many `points` at once."""
        count, size = len(self.field.residual), max(HELD // max(points, len(self._drawn)), 1)
        for start in bar("Decoding the field", "piece", range(0, count, size)):
            few = self.field.at(np.arange(start, min(start + size, count)))
            read = partial(_relative, few)
            drawn = read(self._drawn).reshape(DRAWS, len(self._middle), -1).swapaxes(1, 2)
            lost = few.unexplained(self._middle).T / few.scale * self._lost
            yield Piece(read, read(self._middle).T, drawn + lost)


def _relative(field: FieldModel, codes: np.ndarray) -> np.ndarray:
    return field.decoded(codes) / field.scale
