"""Find the mode of a `RemlObjective` by damped Newton steps on its average information."""

from typing import TypeVar

import numpy as np

from ax_mice.emulator.fitting.objective import RemlObjective

LONGEST_STEP = 2.0  # in any one parameter: most are logarithms, so this is a factor of seven

Fit = TypeVar("Fit", bound=RemlObjective)


def optimise(
    start: Fit,
    steps: int,
    tolerance: float = 0.05,
    frozen: tuple[str, ...] = (),
    low: np.ndarray | None = None,
) -> Fit:
    """Descend until a step promises less than `tolerance` in log posterior, or `steps` are tried.

    The curvature comes with the gradient, so a warm start needs no history and often no step.
    The average information is off in flat valleys, so the last step's secant corrects it.
    """
    current, layout, damping = start, start.layout, 0.0
    low = layout.low if low is None else low
    held = layout.mask(frozen)
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(steps):
        theta, gradient = current.theta, current.gradient
        blocked = np.where(gradient > 0, theta <= low, theta >= layout.high)
        free = np.flatnonzero(~(held | blocked))
        H = _corrected(current.curvature, secants) * (1 + damping) + 4 * damping * layout.precision
        step = np.zeros_like(theta)
        step[free] = -np.linalg.solve(H[free[:, None], free], gradient[free])
        if not -gradient @ step / 2 * (1 + min(damping, 10.0)) > tolerance:
            break
        step *= min(1.0, LONGEST_STEP / abs(step).max())
        trial = current.at((theta + step).clip(low, layout.high))
        if trial.value < current.value:
            secants = [*secants[-3:], (trial.theta - theta, trial.gradient - gradient)]
            current, damping = trial, damping / 4
        else:
            secants, damping = [], max(4 * damping, 0.7)
    return current


def _corrected(H: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """H after Powell's damped BFGS update for each (step, change of gradient)."""
    for s, y in secants:
        Hs = H @ s
        expected, seen = s @ Hs, s @ y
        if seen < 0.3 * expected:
            y = Hs + (y - Hs) * 0.7 * expected / (expected - seen)
        H = H - np.outer(Hs, Hs) / expected + np.outer(y, y) / (s @ y)
    return H
