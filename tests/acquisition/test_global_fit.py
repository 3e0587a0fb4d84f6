"""Each criterion against its formula, computed the slow way."""

from itertools import product

import numpy as np
import pytest
import torch
from ax.adapter.registry import Generators
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from botorch.acquisition import qNegIntegratedPosteriorVariance
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf_discrete
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from ax_mice import fit_emulator
from ax_mice.acquisition import ALC, ALM, EIGF, ESELOO, MI, MICE, VIGF, XVPE, Entropy, WeightedALC
from ax_mice.acquisition.ese_loo import SHORTEST_SCALE, log_ese
from ax_mice.acquisition.normal import log_improvement

ALL = [WeightedALC, MICE, ALC, ALM, EIGF, ESELOO, MI, Entropy, XVPE, VIGF]
SCALES, CUBE = np.array([0.3, 0.5]), [[0, 0], [1, 1]]
rng = np.random.default_rng(0)
X, C, R = stats.qmc.LatinHypercube(2, seed=0).random(10), rng.random((25, 2)), rng.random((40, 2))
y = np.sin(5 * X[:, 0]) + X[:, 1] ** 2


def plain(X=X, y=y, scales=SCALES):
    return fit_emulator(X, y, CUBE, kernel="matern52", lengthscales=scales)


def correlation(A, B):
    s = 5**0.5 * abs(A[:, None] - B) / SCALES
    return ((1 + s + s * s / 3) * np.exp(-s)).prod(-1)


def unit_variance(runs, points, nugget=0.0):
    K, k = (
        np.linalg.inv(correlation(runs, runs) + nugget * np.eye(len(runs))),
        correlation(runs, points),
    )
    return 1 - (k * (K @ k)).sum(0) + (1 - K.sum(0) @ k) ** 2 / K.sum()


def scores(criterion, points=C):
    return criterion(torch.tensor(points)[:, None]).detach().numpy()


MODEL = plain()
MEAN, SD = (field[:, 0].numpy() for field in MODEL.predict(C)[:2])
SIZE = SD[0] ** 2 / unit_variance(X, C)[0]


def test_alm_and_entropy():
    np.testing.assert_allclose(scores(ALM(MODEL)), SIZE * unit_variance(X, C), 1e-6)
    determinants = [np.linalg.det(correlation(*[np.vstack([X, c])] * 2)) for c in C]
    expected = determinants / np.linalg.det(correlation(X, X))
    np.testing.assert_allclose(scores(Entropy(MODEL)), expected, 1e-6)


def test_alc_is_the_fall_in_mean_variance():
    fall = [np.mean(unit_variance(X, R) - unit_variance(np.vstack([X, c]), R)) for c in C]
    np.testing.assert_allclose(scores(ALC(MODEL, R)), SIZE * np.array(fall), 1e-6)


def test_the_distance_penalty_divides_the_variance_left_by_the_distance():
    left = np.array([unit_variance(np.vstack([X, c]), R).mean() for c in C])
    penalised = left / cdist(C, X).min(1)  # eq. 8 of Lam and Notz, which is minimised
    expected = SIZE * unit_variance(X, R).mean() ** 2 / penalised
    np.testing.assert_allclose(scores(ALC(MODEL, R, distance_penalty=True)), expected, 1e-6)


@pytest.mark.parametrize("nugget", [1.0, 0.1, 1e-4, 100.0])
def test_mice_removes_each_candidate_in_turn(nugget):
    rest = [unit_variance(np.delete(C, i, 0), C[[i]], nugget)[0] for i in range(len(C))]
    criterion = MICE(MODEL, C, nugget)
    np.testing.assert_allclose(scores(criterion), SD**2 / rest, 1e-6)
    mixed = scores(criterion, np.vstack([C[:3], R[:3]]))
    outside = SIZE * unit_variance(X, R[:3]) / unit_variance(C, R[:3], nugget)
    np.testing.assert_allclose(mixed, np.append((SD**2 / rest)[:3], outside), 1e-6)
    criterion.set_X_pending(torch.tensor(C[:1]))
    expected = unit_variance(np.vstack([X, C[0]]), C[[1]]) / unit_variance(C[2:], C[[1]], nugget)
    assert scores(criterion)[1] == pytest.approx(SIZE * expected[0])


def test_mi_is_the_same_ratio_with_no_smoothing():
    rest = [unit_variance(np.delete(C, i, 0), C[[i]])[0] for i in range(len(C))]
    np.testing.assert_allclose(scores(MI(MODEL, C)), SD**2 / rest, 1e-4)


def test_mice_and_alc_are_centred_where_alm_goes_to_the_boundary():
    """Figure 8 of Beck and Guillas: its kernel, and its two starting runs."""
    grid = np.array(list(product(np.linspace(0, 1, 21), repeat=2)))

    def on_boundary(build):
        runs = np.array([[0.3, 0.6], [0.7, 0.4]])
        for _ in range(4):
            model = plain(runs, np.arange(len(runs)) % 2, [0.4, 1.0])
            runs = np.vstack([runs, grid[scores(build(model), grid).argmax()]])
        assert pdist(runs).min() > 0.2
        return int((abs(runs - 0.5).max(1) == 0.5).sum())

    assert on_boundary(ALM) == 4
    assert on_boundary(lambda model: MICE(model, grid)) == 0
    assert on_boundary(lambda model: ALC(model, grid)) == 0


def test_a_close_pair_of_candidates_misleads_mi_but_not_mice():
    grid = np.array(list(product(np.linspace(0, 1, 7), repeat=2)))
    crowded = np.vstack([grid, [2 / 3, 0.15]])
    model = plain(grid[[9, 24, 33, 12]], np.arange(4.0), [0.4, 1.0])

    def best(cls, G):
        return G[scores(cls(model, G), G).argmax()]

    assert np.linalg.norm(best(MI, crowded) - crowded[-1]) < 0.02
    assert np.linalg.norm(best(MI, grid) - crowded[-1]) > 0.1
    assert (best(MICE, crowded) == best(MICE, grid)).all()


def test_eigf_and_vigf_are_the_moments_of_the_improvement():
    draws = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)[:, None]
    improvement = (MEAN + SD * draws - y[cdist(C, X).argmin(1)]) ** 2
    np.testing.assert_allclose(scores(EIGF(MODEL)), improvement.mean(0), 1e-3)
    np.testing.assert_allclose(scores(VIGF(MODEL)), improvement.var(0), 1e-3)


def test_xvpe_refits_without_each_run():
    without = [plain(np.delete(X, i, 0), np.delete(y, i)).predict_mean(C)[:, 0] for i in range(10)]
    changes = (np.array(without) - MEAN) ** 2
    expected = {
        "arithmetic": changes.mean(0) ** 0.5 * cdist(C, X).min(1),
        "geometric": stats.gmean(changes),
        "harmonic": stats.hmean(changes),
        "maximin": changes.min(0),
    }
    for summary, values in expected.items():
        np.testing.assert_allclose(scores(XVPE(MODEL, summary)), values, 1e-4)


def test_ese_and_its_improvement():
    squared = stats.ncx2(1, 2.3)
    assert float(log_ese(torch.tensor(2.3)).exp()) == pytest.approx(squared.mean() / squared.std())
    u = np.array([-30, -5, -1.001, -0.999, 0, 3])
    expected = np.log(u * stats.norm.cdf(u) + stats.norm.pdf(u))
    np.testing.assert_allclose(log_improvement(torch.tensor(u)), expected, 1e-8)


@pytest.mark.parametrize("shortest, pseudo", [(SHORTEST_SCALE, True), (0.6, False)])
def test_pei_is_the_papers_product(shortest, pseudo):
    options = {"shortest_lengthscale": shortest, "pseudo_points": pseudo}
    criterion = ESELOO(MODEL, initial_runs=6, X_pending=torch.tensor(R[:1]), **options)
    scales = np.exp(criterion.second_process(criterion.processes[0]).parameters["scale"])
    left_out = MODEL.leave_one_out()
    e2, s2 = (y - left_out.mean[:, 0].numpy()) ** 2, left_out.sd[:, 0].numpy() ** 2
    ese = np.log((s2 + e2) / np.sqrt(2 * s2**2 + 4 * s2 * e2))
    second = fit_emulator(
        X, ese, CUBE, kernel="matern32", lengthscales=scales, nugget=1e-8
    ).predict(C)
    gain, sd = second.mean[:, 0].numpy() - ese.max(), second.sd[:, 0].numpy()
    first = X[:6]
    faces = [[0, first[first[:, 0].argmin(), 1]], [1, first[first[:, 0].argmax(), 1]]]
    faces += [[first[first[:, 1].argmin(), 0], 0], [first[first[:, 1].argmax(), 0], 1]]
    extra = [faces, list(product((0, 1), repeat=2))] if pseudo else []
    s = 3**0.5 * abs(C[:, None] - np.vstack([X, R[:1], *extra])) / scales
    repulsion = (1 - ((1 + s) * np.exp(-s)).prod(-1)).prod(1)
    improvement = gain * stats.norm.cdf(gain / sd) + sd * stats.norm.pdf(gain / sd)
    assert (scales >= shortest - 1e-9).all()
    np.testing.assert_allclose(np.exp(scores(criterion)), improvement * repulsion, 1e-4, 1e-100)


def test_the_default_goes_where_the_errors_are():
    runs = np.linspace(0, 1, 21)[:, None]
    model = fit_emulator(runs, np.where(runs < 0.5, np.sin(30 * runs), 0.65), kernel="matern52")
    mirrored = np.array([[0.225], [0.775]])
    even, weighted = scores(ALC(model), mirrored), scores(WeightedALC(model), mirrored)
    assert even[0] == pytest.approx(even[1], rel=0.05) and weighted[0] > 3 * weighted[1]


def stock(values=y):
    runs = torch.tensor(10 * X + 5)
    box = Normalize(2, bounds=10 * torch.tensor(CUBE).double() + 5)
    model = SingleTaskGP(runs, 7 * torch.tensor(values).reshape(10, -1) + 1, input_transform=box)
    model.covar_module.lengthscale = 0.25
    return model.eval()


def test_on_a_stock_model_the_values_are_botorchs():
    model, points, reference = stock(), 10 * C + 5, torch.tensor(10 * R + 5)
    posterior = model.posterior(torch.tensor(points))
    mean, variance = (
        posterior.mean[:, 0].detach().numpy(),
        posterior.variance[:, 0].detach().numpy(),
    )
    np.testing.assert_allclose(scores(ALM(model), points), variance, 1e-6)
    nearest = 7 * y[cdist(C, X).argmin(1)] + 1
    np.testing.assert_allclose(scores(EIGF(model), points), (mean - nearest) ** 2 + variance, 1e-6)
    before = model.posterior(reference).variance.mean().item()
    after = -scores(qNegIntegratedPosteriorVariance(model, reference), points)
    np.testing.assert_allclose(scores(ALC(model, reference), points), before - after, 1e-5)


@pytest.mark.manual
@pytest.mark.parametrize("cls", ALL)
def test_shapes_gradients_and_batches(cls):
    two = np.column_stack([y, X[:, 0] * X[:, 1]])
    learned = fit_emulator(10 * X + 5, np.exp(two), 10 * np.array(CUBE) + 5)
    choices = 10 * torch.tensor(stats.qmc.Sobol(2, seed=3).random(64)) + 5
    for model in (learned, stock(), stock(two), ModelListGP(stock(), stock(two[:, 1]))):
        criterion = cls(model, candidates=choices) if issubclass(cls, MICE) else cls(model)
        assert criterion(choices.reshape(8, 8, 1, 2)).shape == (8, 8)
        batch, _ = optimize_acqf_discrete(criterion, 4, choices, unique=False)
        assert min(pdist(batch).min(), cdist(batch, 10 * X + 5).min()) > 0.2
        assert criterion.X_pending is None
    point = torch.tensor(C[:2, None], requires_grad=True)
    criterion = cls(MODEL, candidates=R) if issubclass(cls, MICE) else cls(MODEL)
    assert torch.autograd.gradcheck(criterion, point, atol=1e-5)


@pytest.mark.parametrize("cls", ALL)
def test_the_worst_known_output_leads_whatever_its_units(cls):
    rough, easy = np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1]), 1e6 * X[:, 0]
    both, alone = (fit_emulator(X, Y, CUBE, kernel="matern52") for Y in (np.c_[easy, rough], rough))
    assert scores(cls(both)).argmax() == scores(cls(alone)).argmax()


@pytest.mark.manual
@pytest.mark.parametrize("cls", [MICE, ALC, ALM, EIGF, ESELOO])
def test_in_the_modular_generator_of_ax(cls, make_client, tmp_path):
    client = make_client()
    for (a, b), value in zip(X.tolist(), y.tolist(), strict=True):
        client.complete_trial(client.attach_trial({"a": a, "b": b}), {"y": value})
    quick = {"optimizer_kwargs": {"num_restarts": 2, "raw_samples": 64, "options": {"maxiter": 5}}}
    spec = GeneratorSpec(
        Generators.BOTORCH_MODULAR, {"botorch_acqf_class": cls}, {"model_gen_options": quick}
    )
    client.set_generation_strategy(GenerationStrategy(nodes=[GenerationNode("modular", [spec])]))
    with torch.random.fork_rng():
        torch.manual_seed(0)
        made = [list(p.values()) for p in client.get_next_trials(2).values()]
    assert min(pdist(made).min(), cdist(made, X).min()) > 0.02
    client.save_to_json_file(tmp_path / "c.json")
    assert len(type(client).load_from_json_file(tmp_path / "c.json").summarize()) == 12
