import numpy as np
import pytest
import torch

from ax_mice.emulator.fitting.newton import optimise
from ax_mice.emulator.fitting.objective import RemlObjective
from ax_mice.emulator.gp.data import TrainingData
from ax_mice.emulator.kernels.gram import Gram
from ax_mice.emulator.kernels.kernel import Kernel
from ax_mice.emulator.kernels.profiles import PROFILES
from ax_mice.emulator.kernels.spec import ModelSpec
from ax_mice.emulator.kernels.structure import STRUCTURES

RICH = {"warping": "warp", "coordinate": "ridge", "amplitude": "envelope", "noise": "rough"}
SPECS = [
    *(ModelSpec(k, form, power=1.5) for k in PROFILES for form in ("product", "radial")),
    *(ModelSpec(**{structure.kind: name}) for name, structure in STRUCTURES.items()),
    ModelSpec("matern52", factors="additive", exponent=None, mean="linear", **RICH),
    ModelSpec("squared_exponential", factors="additive", exponent=0.0, known_noise=True, **RICH),
    ModelSpec("power_exponential", power=(1.2, 2.0, 0.7)),
    ModelSpec("power_exponential", power=None, noise="rough"),
    ModelSpec("matern32", "radial", mean="zero", **RICH),
]


def somewhere(spec, n=20, columns=1):
    rng = np.random.default_rng(0)
    X = rng.uniform(-0.05, 1.05, (n, 3))
    Y = 2 + np.sin(X @ rng.normal(size=(3, columns)) * 2)
    data = TrainingData(X, Y, rng.random(n) / 100 if spec.known_noise else None, nugget=1e-4)
    start = RemlObjective.starting(spec, data, {"scale": np.full(3, -0.7)})
    start.theta[start.layout.slices.get("power", slice(0))] = 1.2
    return start.at(start.theta + rng.normal(size=len(start.theta)) * 0.3)


def finite_differences(at):
    steps = np.eye(len(at.theta)) * 1e-5
    return [(at.at(at.theta + h).value - at.at(at.theta - h).value) / 2e-5 for h in steps]


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_gradient_matches_finite_differences(spec):
    at = somewhere(spec)
    np.testing.assert_allclose(at.gradient, finite_differences(at), rtol=1e-4, atol=1e-5)


def test_gradient_with_many_runs_and_columns():
    at = somewhere(ModelSpec(factors="additive", **RICH), n=110, columns=7)
    np.testing.assert_allclose(at.gradient, finite_differences(at), rtol=1e-4, atol=1e-3)


def test_value_is_the_textbook_restricted_likelihood():
    at = somewhere(ModelSpec(mean="linear"))
    X = torch.from_numpy(at.data.X)
    K = Kernel(at.spec, at.parameters, at.columns)(X, X).numpy() + 1e-4 * np.eye(20)
    F, z, inverse = np.column_stack([np.ones(20), X]), at.Z[:, 0], np.linalg.inv(K)
    residual = z - F @ np.linalg.solve(F.T @ inverse @ F, F.T @ inverse @ z)
    variance = residual @ inverse @ residual / 16
    logs = np.linalg.slogdet(K)[1] + np.linalg.slogdet(F.T @ inverse @ F)[1]
    offset = at.theta - at.layout.mean
    expected = 16 * np.log(variance) + 16 + logs + offset @ at.layout.precision @ offset
    assert at.value == pytest.approx(expected / 2)


@pytest.mark.parametrize(
    "spec", [ModelSpec(), ModelSpec(factors="additive", warping="warp")], ids=str
)
def test_optimiser_reaches_what_scipy_reaches(spec):
    from scipy.optimize import minimize

    start = somewhere(spec, n=40)
    bounds = list(zip(start.layout.low, start.layout.high, strict=True))
    best = minimize(lambda theta: start.at(theta).value, start.theta, bounds=bounds)
    assert start.value > best.fun + 5
    assert optimise(start, 50).value < best.fun + 0.5


@pytest.mark.parametrize("form", ["product", "radial"])
@pytest.mark.parametrize("coordinate", [None, "ridge", "curved_front"])
def test_the_means_slopes_are_those_of_automatic_differentiation(form, coordinate):
    at = somewhere(ModelSpec(form=form, coordinate=coordinate))
    kernel, X = Kernel(at.spec, at.parameters, at.columns), torch.from_numpy(at.X)
    points, alpha = X.clone().requires_grad_(), np.random.default_rng(0).normal(size=len(X))
    (kernel(points, X) @ torch.from_numpy(alpha)).sum().backward()
    np.testing.assert_allclose(Gram(kernel, at.X).mean_slopes(alpha), points.grad.T, atol=1e-10)
