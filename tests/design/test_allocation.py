from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from ax_mice import InputError, plan_levels

COSTS, MESHES = [0.5, 2, 8, 32, 128], [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16]


def bound(N, meshes, rate, alpha):
    sizes = abs(np.diff(meshes, prepend=0)) ** (2 * alpha)
    return (sizes * np.power(N, -rate) * np.sqrt(np.log(N))).sum(-1)


@pytest.mark.parametrize("seed", range(8))
def test_the_numerical_plan_is_the_best_of_all_that_spend_the_budget(seed):
    rng = np.random.default_rng(seed)
    costs, dim, alpha = np.cumprod(rng.uniform(1.5, 4, 3)), int(rng.integers(1, 5)), rng.random()
    budget = costs.sum() * rng.uniform(3, 12)
    upper = np.array(list(product(*(range(2, int(budget / cost) + 1) for cost in costs[1:]))))
    every = np.column_stack([(budget - upper @ costs[1:]) // costs[0], upper])
    best = bound(every[every[:, 0] >= 2], MESHES[:3], 2.5 / dim, alpha).min()
    plan = plan_levels(costs, MESHES[:3], budget, dim=dim, alpha=alpha)
    assert bound(plan, MESHES[:3], 2.5 / dim, alpha) == pytest.approx(best, rel=1e-3)


def test_the_closed_form_minimises_the_looser_bound():
    sizes, power = np.diff(MESHES, prepend=0) ** 2, -2.5 + 1 / (2 * np.e)
    logs = minimize(
        lambda x: np.log(sizes @ np.exp(power * x)),
        np.full(5, 5.0),
        constraints={"type": "eq", "fun": lambda x: np.exp(x) @ COSTS / 1e6 - 1},
        tol=1e-12,
    ).x
    plan = plan_levels(COSTS, MESHES, 1e6, method="closed_form")
    np.testing.assert_allclose(plan, np.exp(logs), rtol=0.01)


@pytest.mark.parametrize("method", ["numerical", "closed_form"])
@pytest.mark.parametrize("budget", [341, 342.2, 800, 12345.6])
def test_plans_are_whole_and_leave_nothing_to_spend(method, budget):
    plan = plan_levels(COSTS, MESHES, budget, method=method)
    assert all(type(runs) is int and runs >= 2 for runs in plan)
    assert 0 <= budget - np.dot(plan, COSTS) < min(COSTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 300}, "need 341"),
        ({"costs": [1, 0, 2, 3, 4]}, "above zero"),
        ({"resolutions": [1, 0.5]}, "5 numbers"),
        ({"smoothness": [2.5, 1.5]}, "list of 5"),
        ({"method": "closed_form", "dim": 20}, "method='numerical'"),
        ({"method": "closed"}, "closed_form"),
    ],
)
def test_bad_plans_say_what_is_needed(changes, message):
    with pytest.raises(InputError, match=message):
        plan_levels(**{"costs": COSTS, "resolutions": MESHES, "budget": 800} | changes)
