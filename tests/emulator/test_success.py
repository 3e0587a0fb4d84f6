import numpy as np
import pytest
import torch
from scipy.stats import qmc

import ax_mice
from ax_mice.emulator.success import SuccessModel
from ax_mice.strategy.configure import node_of

SEEDS = range(6)
DEPTHS = {  # how far outside the failing region a point lies
    "side": lambda U: 0.7 - U[:, 0],
    "diagonal": lambda U: (U[:, 1] - U[:, 0]) / 2**0.5,
    "island": lambda U: np.hypot(*(U[:, :2] - 0.5).T) - 0.3,
}


def classified(chance, count, dim, seed):
    """Test points, and the probabilities there from runs that work with the given `chance`."""
    rng = np.random.default_rng(seed)
    U, points = qmc.LatinHypercube(dim, seed=seed).random(count), rng.random((1000, dim))
    works = rng.random(count) < chance(U)
    return points, SuccessModel(U[works], U[~works]).probability(points).numpy()


@pytest.mark.parametrize(("count", "dim"), [(60, 2), (100, 6)])
@pytest.mark.parametrize("region", DEPTHS)
def test_a_failing_region_is_found(region, count, dim):
    depth = DEPTHS[region]
    for seed in SEEDS:
        points, p = classified(lambda U: depth(U) > 0, count, dim, seed)
        assert p[depth(points) < -0.1].mean() < 0.1 and p[depth(points) > 0.1].mean() > 0.93


@pytest.mark.parametrize("rate", [0.7, 0.9])
def test_failures_at_random_leave_no_holes(rate):
    found = np.array([classified(lambda U: rate, 80, 3, seed)[1] for seed in range(12)])
    assert abs(found.mean() - rate) < 0.04
    assert np.median(np.ptp(found, axis=1)) < 0.05 and (abs(found - rate) > 0.2).mean() < 0.02


def test_a_region_is_told_from_failures_at_random_among_many_runs():
    for seed in range(3):
        points, p = classified(lambda U: 0.8 * (U[:, 0] < 0.7), 300, 3, seed)
        assert p[points[:, 0] > 0.8].mean() < 0.05
        assert abs(p[points[:, 0] < 0.6].mean() - 0.8) < 0.08


def test_runs_that_all_worked_or_all_failed():
    U = np.random.default_rng(0).random((10, 2))
    assert SuccessModel(U, U[:0]).probability(U.reshape(5, 2, 2)).equal(torch.ones(5, 2).double())
    assert SuccessModel(U[:0], U).probability(U).max() < 0.1
    assert SuccessModel(U, U).probability(U).numpy() == pytest.approx(0.5, abs=0.1)
    with pytest.raises(ax_mice.InputError, match="N x 2"):
        SuccessModel(U, U).probability(U.T)


def test_a_study_classifies_crashes_and_missing_outputs_and_its_points_rebuild_that():
    def simulate(p):
        if p["a"] > 100:
            raise RuntimeError("diverged")
        return np.nan if p["a"] > 20 else p["a"] + p["b"]

    inputs = {"a": {"bounds": (1.0, 1000.0), "log": True}, "b": (0, 1)}
    study = ax_mice.emulate(simulate, inputs, 24, initial_runs=24, seed=0, progress=False)
    node = node_of(study.client)
    model, U = node.snapshot(node.experiment).success, [[0.2, 0.5], [0.6, 0.5], [0.9, 0.5]]
    assert len(model.failed) == (study.runs.a > 20).sum()
    assert model.probability(U).numpy() == pytest.approx([1, 0, 0], abs=0.15)
    assert SuccessModel(model.worked, model.failed).probability(U).equal(model.probability(U))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_cheaper_levels_failures_count_unless_this_level_has_worked_there(seed):
    cheap, top = (qmc.LatinHypercube(2, seed=seed + count).random(count) for count in (60, 15))
    cheaper = SuccessModel(cheap[cheap[:, 0] < 0.7], cheap[cheap[:, 0] >= 0.7])
    points, none = [[0.2, 0.5], [0.95, 0.5]], top[:0]
    safe, failing = (
        SuccessModel(top[top[:, 0] < 0.6], none).informed_by(cheaper).probability(points)
    )
    assert safe > 0.9 and failing < 0.2
    assert (SuccessModel(top, none).informed_by(cheaper).probability(points) == 1).all()
