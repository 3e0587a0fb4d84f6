"""Formulas of fields, against NumPy's own reductions and closed forms."""

import numpy as np
import pytest

from ax_mice import InputError
from ax_mice.reading.dimension import Dimension
from ax_mice.reading.formula import formula
from ax_mice.reading.reductions import OF_OUTPUTS, Array, value_of

T = np.array([0.0, 0.5, 2.0, 3.0, 4.5])


def curve(values, axis=T):
    return Array(np.array(values, float), [Dimension("t", len(axis), axis)])


def value(text, numbers=None, **arrays):
    numbers = numbers or {}
    return value_of(formula(text, [*numbers, *arrays], OF_OUTPUTS), numbers, arrays)


@pytest.mark.parametrize("seed", range(3))
def test_many_draws_at_once_agree_with_numpy_one_by_one(seed):
    rng = np.random.default_rng(seed)
    Y, a = rng.normal(size=(3, 4, 5)), rng.uniform(0, 4.5, (3, 4))
    expected = {
        "max(abs(y)) - min(y)": lambda y, a: abs(y).max() - y.min(),
        "sum(y * a) / mean(y**2)": lambda y, a: a * y.sum() / np.mean(y**2),
        "integral(max(y, 0))": lambda y, a: np.trapezoid(y.clip(0), T),
        "at(y, a) + at(y, 2.5)": lambda y, a: np.interp([a, 2.5], T, y).sum(),
        "max(y - mean(y))": lambda y, a: y.max() - y.mean(),
        "sum(a, max(y), 1) + mean(a, 3)": lambda y, a: a + y.max() + 1 + (a + 3) / 2,
    }
    for text, by_hand in expected.items():
        each = [by_hand(y, x) for y, x in zip(Y.reshape(-1, 5), a.ravel(), strict=True)]
        np.testing.assert_allclose(value(text, {"a": a}, y=curve(Y)).ravel(), each, atol=1e-12)


def test_a_crossing_is_the_first_from_either_side():
    y = curve([[0, 1, 4, 1, 9], [5, 5, 3, 1, 3], [2, 2, 0, 0, 0], [0, 1, 1, 1, np.nan]])
    np.testing.assert_allclose(value("crossing(y, 2)", y=y), [1, 2.5, 0, np.nan])


def test_a_falling_axis_and_missing_cells():
    y = curve([np.nan, 6, 4, 1, 0], T[::-1])
    found = [value(text, y=y) for text in ("integral(y)", "at(y, 1)", "mean(y)", "max(y)")]
    np.testing.assert_allclose(found, [9, 2, 11 / 4, 6])
    assert np.isnan([value(text, y=y) for text in ("at(y, 4)", "at(y, -1)", "log(min(y))")]).all()


def test_a_history_is_its_end_outside_a_reduction():
    assert value("max(y) - y", {"y": 1.0}, y=curve([0, 5, 3, 2, 1])) == 4


@pytest.mark.parametrize(
    "text, cause",
    [
        ("y + 1", "reduce it"),
        ("max(a)", "give several"),
        ("max(y + other)", "other places"),
        ("integral(named)", "ordered numbers"),
        ("at(y)", "may hold only"),
        ("__import__('os')", "may hold only"),
        ("max(yy)", "Did you mean 'y'"),
    ],
)
def test_what_cannot_be_meant_is_refused(text, cause):
    named = Array(np.ones(2), [Dimension(None, 2, None, ("p", "q"))])
    with pytest.raises(InputError, match=cause):
        value(text, {"a": 1.0}, y=curve(T), other=curve(T, T + 1), named=named)
