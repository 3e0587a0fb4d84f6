import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from ax_mice.design import Axis, Domain, Planner, Runs
from ax_mice.design.candidates import climb, draw_candidates
from ax_mice.design.domain import Constraint
from ax_mice.design.initial import initial_design, maximin_latin_hypercube

AXES = (
    Axis(-3, 7),
    Axis(1e-6, 1e3, "log"),
    Axis(0.01, 0.9, "logit"),
    Axis(1, 500, "log", 0),
    Axis(0, 1, digits=2),
    Axis(1, 9, values=(1, 2, 9)),
    Axis(0, 2, values=(0, 1, 2), unordered=True),
)
quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)


@quick
@given(st.integers(0, 10**6))
def test_points_survive_encoding_and_quantiles(seed):
    domain = Domain(AXES)
    points = draw_candidates(domain, 50, np.empty((0, 7)), np.random.default_rng(seed), faces=True)
    features = domain.encode(points)
    assert features.shape == (50, 9) and features.min() == 0 and features.max() == 1
    np.testing.assert_allclose(domain.decode(features), points, 1e-9)
    np.testing.assert_allclose(domain.draw(domain.quantiles(points)), points, 1e-9)


def test_each_integer_is_as_likely():
    values = Axis(0, 3, digits=0).draw(np.linspace(0, 1, 4000))
    np.testing.assert_allclose(np.bincount(values.astype(int)), 1000, atol=3)


@pytest.mark.parametrize("equality", [False, True])
def test_a_tiny_simplex_is_sampled_uniformly(equality):
    domain = Domain((Axis(0, 1),) * 8, (Constraint(np.ones(8), 0.1, equality),))
    points = domain.sample(1000, np.random.default_rng(0))
    assert len(points) == 1000 and domain.allows(points).all()
    for x in points.T:
        assert stats.kstest(x / 0.1, stats.beta(1, 8 - equality).cdf).statistic < 0.07


@quick
@given(st.integers(0, 10**6))
def test_candidates_meet_any_constraints(seed):
    rng = np.random.default_rng(seed)
    axes, inside = (Axis(0, 1), Axis(-5, 5), Axis(0, 20, digits=0)), np.array([0.5, 1, 9])
    weights = rng.normal(size=(3, 3)) / [1, 10, 20]
    domain = Domain(axes, tuple(Constraint(w, w @ inside + 0.03) for w in weights))
    points = draw_candidates(domain, 100, inside[None], rng, faces=True)
    assert len(points) > 50 and (points @ weights.T <= weights @ inside + 0.03 + 1e-9).all()
    assert (points[:, 2] % 1 == 0).all()


@pytest.mark.parametrize("count, dim", [(9, 2), (30, 5)])
def test_the_hypercube_is_latin_and_beats_a_thousand_random_ones(count, dim):
    X = maximin_latin_hypercube(count, dim, np.random.default_rng(0))
    assert (np.sort((X * count).astype(int), axis=0) == np.arange(count)[:, None]).all()
    sampler = stats.qmc.LatinHypercube(dim, scramble=False, seed=0)
    assert pdist(X).min() >= np.quantile(
        [pdist(sampler.random(count)).min() for _ in range(1000)], 0.995
    )


def test_climbing_finds_the_top_and_keeps_what_is_fixed():
    domain = Domain.box([[0, 0], [10, 10]]).fixing({1: 2.0})
    top = climb(domain, np.array([[1.0, 2.0]]), lambda U: -((U - 0.7) ** 2).sum(1))
    np.testing.assert_allclose(top, [[7, 2]], 1e-5)


def test_random_crashes_do_not_close_the_domain():
    rng = np.random.default_rng(0)
    planner = Planner(Domain.box([[0, 0], [1, 1]]), "alm", {}, {"kernel": "matern52"}, 5)
    points = rng.random((30, 2)) * [0.6, 1]
    runs = Runs(points[:22], np.sin(5 * points[:22, :1]), points[:0], points[22:])
    assert planner.propose(runs, planner.fit(runs)).point[0] > 0.7


def test_a_constraint_leaves_the_other_inputs_latin():
    axes = (Axis(0, 1), Axis(0, 1), Axis(0, 1), Axis(0, 3, values=(0, 1, 2, 3), unordered=True))
    domain = Domain(axes, (Constraint(np.array([1.0, 1, 0, 0]), 0.5),))
    design = initial_design(domain, 12, np.random.default_rng(0))
    assert domain.allows(design).all() and pdist(design[:, :2]).min() > 0.05
    assert sorted((design[:, 2] * 12).astype(int)) == list(range(12))
