"""The compiled kernels and solver give what the plain formulas do, on any number of threads."""

import numpy as np
import pytest
import torch
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import Matern

from ax_mice import fit_emulator
from ax_mice.benchmark.harness import threads
from ax_mice.emulator.fields.registration import interpolated
from ax_mice.emulator.gp.substitution import Substitution
from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.pairwise import COMPILED, correlations
from ax_mice.emulator.kernels.profiles import PROFILES
from ax_mice.emulator.kernels.slopes import applied
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.emulator.threads import across_threads, quiet_pools

SIZES = [(0, 3), (1, 1), (5, 32), (33, 7), (64, 65)]


@pytest.mark.parametrize("kernel", COMPILED)
@pytest.mark.parametrize("size", [1e-4, 1.0, 30.0, 1e9])
def test_each_form_against_its_formula(kernel, size):
    rng, whole = np.random.default_rng(0), np.ones(4)
    for rows, columns in SIZES:
        F, G, shares = size * rng.random((rows, 4)), size * rng.random((columns, 4)), rng.random(4)
        factors = PROFILES[kernel](abs(F[:, None] - G), np, 2.0)[0]
        expected = [
            (True, whole, PROFILES[kernel](cdist(F, G), np, 2.0)[0]),
            (False, whole, factors.prod(2)),
            (False, shares, (1 - shares + shares * factors).prod(2)),
        ]
        for is_radial, fractions, K in expected:
            found = correlations(kernel, is_radial, fractions, F, G)
            np.testing.assert_allclose(found, K, rtol=2e-12, atol=1e-280)


@pytest.mark.parametrize("length", [3.0, 1e-6])
def test_a_product_of_many_materns_is_scikit_learns(length):
    F = np.random.default_rng(0).random((5, 70)) / length
    expected = np.prod([Matern(nu=2.5)(column[:, None]) for column in F.T], axis=0)
    found = correlations("matern52", False, np.ones(70), F, F)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("kernel", COMPILED)
@pytest.mark.parametrize("is_radial", [True, False])
def test_a_point_has_the_same_digits_in_any_company_and_nan_stays_in_its_row(kernel, is_radial):
    F = np.random.default_rng(0).random((40, 3))
    F[7, 1] = np.nan
    K = correlations(kernel, is_radial, np.ones(3), F, F[:6])
    assert np.isnan(K[7]).all() and np.isnan(K).sum() == 6 and (K.diagonal() == 1).all()
    np.testing.assert_array_equal(
        K[35:36], correlations(kernel, is_radial, np.ones(3), F[35:36], F[:6])
    )


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("factors", [None, "additive"])
@pytest.mark.parametrize("runs", [1, 32, 45])
def test_a_products_slopes_are_those_of_finite_differences(name, factors, runs):
    rng, step = np.random.default_rng(0), 1e-6
    F, V, W = rng.random((runs, 3)), rng.random((3, runs, 2)), rng.random((runs, runs))
    F[-1, 0], W = F[0, 0], W + W.T  # at a gap of zero, the central difference is zero too
    parameters = {"scale": np.zeros(3), "share": rng.normal(size=3)}
    kernel = Kernel(ModelSpec(name, factors=factors), parameters, [0])
    K, moves = kernel.correlations(F, F), step * np.eye(3)
    A = np.array([kernel.correlations(F + e, F) - kernel.correlations(F - e, F) for e in moves])
    A /= 2 * step
    found = applied(kernel, -K if kernel.radial else K, F.T, V, W, int(bool(factors)))
    np.testing.assert_allclose(found.products, A @ V, atol=1e-5)
    np.testing.assert_allclose(found.pulls, (A * W).sum(2), atol=1e-5)
    for j in range(3) if factors else ():
        others = kernel.correlations(*[F * (np.arange(3) != j)] * 2)
        np.testing.assert_allclose(found.other_products[j], others @ V[j, :, :1])
        np.testing.assert_allclose(found.other_pulls[j], (others * W).sum(1))


@pytest.mark.parametrize(("columns", "rows"), [*SIZES, (96, 4)])
def test_substitution_is_lapacks(rows, columns):
    rng = np.random.default_rng(0)
    L, B = np.tril(rng.random((rows, rows))) + 2 * np.eye(rows), rng.random((rows, columns))
    expected = solve_triangular(L, B, lower=True)
    found, squares = Substitution(L)(B)
    np.testing.assert_allclose(found, expected, atol=1e-13)
    np.testing.assert_allclose(squares, (expected**2).sum(0))


@pytest.mark.parametrize(("rows", "count"), [(0, 3), (1, 1), (50, 2), (50, 12)])
def test_rows_are_interpolated_as_numpy_does_with_ties_and_past_the_ends(rows, count):
    rng = np.random.default_rng(0)
    nodes, values = np.sort(rng.integers(10, size=(rows, count))), rng.random((rows, count))
    at = np.concatenate([rng.uniform(-1, 10, 30), np.arange(10), [np.inf, -np.inf]])
    expected = [np.interp(at, *row) for row in zip(nodes, values, strict=True)]
    found = interpolated(at, nodes, values)
    np.testing.assert_allclose(found, np.reshape(expected, (rows, len(at))), rtol=1e-12)
    assert np.isnan(interpolated(np.array([np.nan]), nodes, values)).all()


def test_threads_change_no_digit_and_keep_the_gradient():
    X = np.random.default_rng(0).random((130, 2))
    model = fit_emulator(X, np.exp(np.sin(9 * X).sum(1)), search="quick")
    found = []
    for count in (1, 2):
        points = torch.from_numpy(np.random.default_rng(1).uniform(0.1, 0.9, (5000, 2)))
        with threads(count):
            plain = torch.stack(model.predict(points))
            model.predict_mean(points.requires_grad_()).sum().backward()
            with torch.no_grad():
                assert not model.predict_mean(points).requires_grad
        found.append(torch.cat([plain.flatten(), points.grad.flatten()]))
    assert torch.equal(*found)


def test_an_interruption_drops_the_pieces_that_have_not_begun():
    begun = []

    def work(piece):
        begun.append(piece)
        if not piece:
            raise KeyboardInterrupt
        return np.linalg.eigh(np.random.default_rng(piece).random((300, 300)))

    with threads(2), quiet_pools(0), pytest.raises(KeyboardInterrupt):
        list(across_threads(work, range(500)))
    assert len(begun) < 500
