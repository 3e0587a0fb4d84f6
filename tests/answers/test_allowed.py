"""The points and settings that an answer gives are ones at which a run may be made."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ax_mice

pytestmark = pytest.mark.filterwarnings("error::ax_mice.ExtrapolationWarning")
POOL = pd.DataFrame(np.random.default_rng(2).random((300, 2)), columns=["a", "b"])


def plane(**options):
    inputs = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
    return ax_mice.emulate(lambda p: p["a"] + p["b"], inputs, 8, seed=0, progress=False, **options)


def test_a_pools_contour_is_its_rows_on_either_side():
    study = plane(pool=POOL)
    found = study.contour(1.0)
    gaps = found.a + found.b - 1
    assert len(found.merge(POOL)) == len(found) > 15 and found.a.max() - found.a.min() > 0.8
    assert -0.12 < gaps.min() < 0 < gaps.max() < 0.12
    assert abs(gaps[0]) == pytest.approx(abs(POOL.a + POOL.b - 1).min(), abs=2e-3)
    assert len(study.contour([1.0, 5.0], count=3)) == 3
    assert study.robust_design({"b": stats.uniform()})["setting"]["a"] in set(POOL.a)


def test_a_contour_does_not_cross_a_hole():
    found = plane(constraints=["abs(a + b - 1) + abs(a - b) / 10 >= 0.03"]).contour(1.0)
    assert len(found) > 20 and abs(found.a - found.b).min() > 0.28


@pytest.mark.parametrize(
    "constraint, b, best",
    [
        ("a**2 + b**2 <= 1", [0.6, 0.7, 0.8], 0.6),
        ("a + b <= 1", stats.uniform(0.2, 0.3), 0.5),
        ("a**2 <= 0.16", stats.uniform(), 0.4),
    ],
)
def test_a_robust_setting_meets_the_constraints_as_the_other_inputs_vary(constraint, b, best):
    found = plane(constraints=[constraint]).robust_design({"b": b}, maximize=True)
    assert found["feasible"] and found["setting"]["a"] == pytest.approx(best, abs=0.01)


def test_a_setting_is_not_feasible_if_every_one_breaks_a_constraint():
    with pytest.warns(ax_mice.ExtrapolationWarning, match="(49|50|51)% of the random inputs break"):
        found = plane(constraints=["a + b <= 0.5"]).robust_design({"b": stats.uniform()})
    assert not found["feasible"]


def test_a_disabled_input_is_held_in_a_robust_setting(make_client, advance):
    client = make_client(dict.fromkeys("abc", (0, 1)))
    advance(client, lambda p: p["a"] + p["b"] + p["c"], 8)
    client._experiment.disable_parameters_in_search_space({"c": 0.25})
    found = ax_mice.Study(client).robust_design({"b": stats.uniform()}, maximize=True)
    assert found["setting"] == pytest.approx({"a": 1, "c": 0.25}, abs=0.01)
