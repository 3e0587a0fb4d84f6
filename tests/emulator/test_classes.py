import numpy as np
import pytest
import torch
from scipy.special import ndtr
from scipy.stats import qmc

from ax_mice import Emulator, fit_emulator
from ax_mice.acquisition import CRITERIA
from ax_mice.emulator import LevelRuns, fit_levels
from ax_mice.emulator.fit import fit_given
from ax_mice.emulator.given import GivenRuns, unit_cube
from ax_mice.emulator.gp.classifier import Classifier

T = qmc.Sobol(2, seed=9).random(1024)
CUBE = unit_cube(2)


def gap(X):
    return X[:, 0] + 0.3 * np.sin(5 * X[:, 1]) - 0.55


def regime(X):
    return np.where(gap(X) > 0, 0, np.where(X[:, 1] > 0.6, 1, 2))


def design(count, seed=0):
    return qmc.LatinHypercube(2, seed=seed).random(count)


@pytest.fixture(scope="module")
def three():
    X = design(45)
    return fit_given(GivenRuns(X, np.eye(3)[regime(X)], classes=[[0, 1, 2]]), CUBE, {}, None)


def test_a_members_probability_is_that_of_importance_sampling():
    X = design(7)
    member = fit_emulator(X, gap(X) > 0, CUBE, search="quick").blocks[0].ensemble.members[0]
    points = torch.tensor(np.vstack([X, T[:20]]))
    K = (member.variance * member.kriging.kernel(points, points)).numpy()
    f = np.random.default_rng(0).multivariate_normal(np.zeros(27), K, 400_000, method="eigh")
    weights = ndtr(np.sign(gap(X)) * f[:, :7]).prod(1)
    mean, variance = member.latent(points[7:])
    expected = weights @ ndtr(f[:, 7:]) / weights.sum()
    assert ndtr((mean / (1 + variance).sqrt()).numpy()[:, 0]) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_the_probability_of_yes_is_sharp_and_seldom_sure_and_wrong(seed):
    X, truth = design(30, seed), gap(T) > 0
    model = fit_emulator(X, gap(X) > 0, CUBE)
    yes = model.predict_mean(T)[:, 0].numpy()
    of_truth = np.where(truth, yes, 1 - yes)
    assert -np.log(of_truth).mean() < 0.3 and (of_truth < 0.001).sum() <= 1
    assert (1 - model.distribution(T).cdf(0.5))[:, 0].numpy() == pytest.approx(yes, abs=1e-9)


def test_classes_sum_to_one_and_a_draw_is_of_one_class(three):
    chances, draws = three.predict_mean(T), three.paths(2000)(T[:40])
    assert (
        chances.sum(1) == pytest.approx(1.0)
        and (chances.argmax(1) == regime(T)).double().mean() > 0.88
    )
    assert set(draws.unique().tolist()) == {0, 1} and (draws.sum(2) == 1).all()
    assert draws.mean(0) == pytest.approx(chances[:40], abs=0.04)
    assert three.subset_output([2, 0]).predict_mean(T) == pytest.approx(chances[:, [2, 0]])
    left_out = three.leave_one_out().mean
    assert left_out.sum(1) == pytest.approx(1.0)
    assert (left_out * three.Y).sum() < (three.predict_mean(three.X) * three.Y).sum()


def test_a_run_that_is_added_moves_the_probability_its_way(three):
    x = torch.tensor(T[[int(three.predict_mean(T).amax(1).argmin())]])
    for k, answer in enumerate(torch.eye(3).double()):
        told = three.condition_on_observations(x, answer[None])
        assert told.predict_mean(x)[0, k] > three.predict_mean(x)[0, k] + 0.1


@pytest.mark.parametrize("name", ["auto", "alc", "alm", "mice"])
def test_a_criterion_prefers_the_boundary(name):
    X = design(40)
    model = fit_emulator(X, gap(X) > 0, CUBE, search="quick")
    with torch.no_grad():
        scores = CRITERIA[name](model)(torch.tensor(T[:, None]))
    assert abs(gap(T[scores.topk(20).indices])).mean() < abs(gap(T)).mean() / 2


def test_it_is_saved_whole(three, tmp_path):
    three.save(tmp_path / "m.npz")
    assert Emulator.load(tmp_path / "m.npz").predict_mean(T) == pytest.approx(three.predict_mean(T))


@pytest.mark.parametrize(
    "options",
    [{"noise": "estimate"}, {"kernel": "matern52"}, {"transform": "none"}, {"Yvar": np.ones(9)}],
)
def test_noisy_zeros_and_ones_and_a_named_model_stay_numbers(options):
    X = design(9)
    model = fit_emulator(X, gap(X) > 0, search="quick", **options)
    assert not isinstance(model.blocks[0].ensemble, Classifier)


def test_a_class_beside_a_number_with_levels_and_gaps():
    X = design(24)
    Y = np.column_stack([gap(X) > 0, gap(X)])
    Y[3, 0] = np.nan
    model = fit_levels([LevelRuns(X, Y), LevelRuns(X[:16], Y[:16])], {"search": "quick"})
    found = model.predict_mean(T).numpy()
    assert ((found[:, 0] > 0.5) == (gap(T) > 0)).mean() > 0.8 and abs(
        found[:, 1] - gap(T)
    ).mean() < 0.02
    assert model.leave_one_out().mean[3].isnan().tolist() == [True, False]
