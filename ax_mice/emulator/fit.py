"""`fit_emulator`: check the runs, split the outputs into blocks, and learn each."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from ax_mice.emulator.fitting.basis import MANY_OUTPUTS, Splitter, pieces
from ax_mice.emulator.fitting.lessons import Learned, Lesson, learned
from ax_mice.emulator.fitting.limits import held_to, limits_of
from ax_mice.emulator.fitting.options import EmulatorOptions, is_noisy
from ax_mice.emulator.fitting.repeats import Repeats, first_at_same_point
from ax_mice.emulator.gp.data import as_tensor
from ax_mice.emulator.gp.ensemble import OutputBlock
from ax_mice.emulator.model import INFERRED, Emulator
from ax_mice.emulator.threads import quiet_pools
from ax_mice.errors import WITH_REPEATS, InputError, NoiseWarning, check_limit

STATE_VERSION = 1


def fit_emulator(
    X: ArrayLike,
    Y: ArrayLike,
    bounds: ArrayLike | None = None,
    *,
    Yvar: ArrayLike | None = None,
    previous: Emulator | dict[str, Any] | None = None,
    **options: Any,
) -> Emulator:
    """Fit a Gaussian-process emulator, a BoTorch `Model`, to simulator runs.

    Args:
        X: `n x d` inputs, as a tensor or an array.
        Y: `n x m` outputs (or `n`), with NaN where a run lacks an output.
        bounds: `2 x d` lower and upper bounds of the inputs. By default, their range.
        Yvar: Known noise variances, shaped like `Y`. By default the runs are exact.
        previous: An earlier fit to fewer of the same runs, or its `state`, as a warm start. A
            thorough search makes no use of it, so that its result depends on the runs alone.
        **options: Any of those below. By default the structure is learned.

    Keyword Args:
        kernel: Naming one gives that plain model and no search: `"matern12"`, `"matern32"`,
            `"matern52"`, `"matern72"`, `"squared_exponential"`, `"cauchy"`,
            `"power_exponential"` or `"cubic"`.
        form: `"product"` over the inputs, or `"radial"`.
        mean: `"constant"`, `"linear"` or `"zero"`.
        transform: Of the output: `"none"`, `"log"`, `"sqrt"` or `"boxcox"`.
        noise: `"estimate"` if a repeated run would differ. The noise may then vary with the inputs.
        power: Of the power exponential: a number up to 2, one for each input, or `"estimate"`.
        lengthscales: Fixed ones for a named kernel, as fractions of the inputs' ranges.
        longest_lengthscale: The longest that is fitted, in the same units.
        nugget: What is added to the diagonal of the correlation matrix.
        prior: With `False`, a named kernel is fitted by restricted likelihood alone.
        limits: An output's floor and ceiling, as in `(0, None)`, or a dict of those by column. One
            on which runs pile up is learned, unless this is `"none"` or a kernel is named.
        search: `"thorough"` also looks for fronts, kinks and pieces, and is repeated without each
            fifth of the runs to set the error bars. It takes seconds.
            `"quick"` does neither, and `"fronts"` looks briefly: those are what designs fit before
            each run. By default it is thorough, but quick if `previous` is given. Many outputs
            get the quick one, and so do noisy ones in place of `"fronts"`.
        groups: A label for each output. Only outputs with one label may share a basis, so a scalar
            beside the points of a curve gets its own model. By default all have one label.

    Returns:
        The emulator, in the units of `X` and `Y`.

    Raises:
        InputError: If the shapes disagree, a value is not finite, or an option cannot be used.

    Warns:
        NoiseWarning: If repeated inputs have different outputs.
        StudyWarning: If a run is outside the `limits`.

    Examples:
        >>> import ax_mice, numpy as np
        >>> X = np.linspace(0, 3, 12)[:, None]
        >>> model = ax_mice.fit_emulator(X, np.sin(X))
        >>> round(model.predict([[1.0]]).mean.item(), 3)
        0.841
    """
    settings = EmulatorOptions.parse(options)
    settings = replace(settings, search=settings.search_for(is_step=previous is not None))
    earlier = previous.state if isinstance(previous, Emulator) else previous
    model = fit_pieces(*checked(X, Y, Yvar, bounds), settings, earlier, pieces)
    if bounds is None:
        model.state[INFERRED] = True
    return model


def fit_pieces(
    X: np.ndarray,
    Y: np.ndarray,
    Yvar: np.ndarray | None,
    bounds: np.ndarray,
    settings: EmulatorOptions,
    earlier: dict[str, Any] | None,
    split: Splitter,
    teach: Callable[[Sequence[Lesson], bool], list[Learned]] = learned,
) -> Emulator:
    """The emulator of runs that are known to be sound, with a block for each piece of a `split`."""
    settings.check_inputs(X.shape[1])
    if not earlier or earlier.get("version") != STATE_VERSION:
        earlier = {"parts": {}, "noisy": False}
    U = (X - bounds[0]) / (bounds[1] - bounds[0])
    state = {"version": STATE_VERSION, "parts": {}, "noisy": earlier["noisy"]}
    offset, truncation = np.zeros((2, Y.shape[1]))
    lessons: dict[str, Lesson] = {}
    places = []
    limits = limits_of(U, Y, settings.limits, settings.learns, settings.stops_at_zero)
    is_exact = np.full(Y.shape[1], settings.noise == "none") & (Yvar is None or ~Yvar.any(0))
    Y = held_to(limits, Y, is_exact)
    first = first_at_same_point(U)
    points = len(np.unique(first))
    check_limit("runs", points if is_noisy(vars(settings), Yvar) else len(X))
    with quiet_pools(points):
        parts = list(split(Y, Yvar, settings, offset, truncation))
        is_few = sum(piece.loadings is None for piece in parts) <= MANY_OUTPUTS
        for outputs, seen, values, noise, loadings in parts:
            repeats = Repeats.of(first[seen], values[seen], None if noise is None else noise[seen])
            rows = np.full(len(seen), -1)
            rows[seen] = repeats.rows
            clash = repeats.clash
            noisy = settings.noise == "estimate" or clash is not None
            if clash is not None and settings.noise == "none" and not state["noisy"]:
                state["noisy"] = True
                message = (
                    f"Run {np.flatnonzero(seen)[clash]} repeats the inputs of an earlier run with "
                    "a different output, so the noise is estimated. Set the emulator option "
                    "noise='estimate' to say so."
                )
                warnings.warn(message, NoiseWarning, stacklevel=3)
            data = repeats.pooled(U[seen], noisy)
            data = replace(
                data, nugget=settings.nugget_for(len(data)), centred=settings.mean != "zero"
            )
            key = f"{outputs[0]}" if loadings is None else f"{outputs[0]}+{len(lessons)}"
            own = limits[:, outputs[0]] if loadings is None else np.array([-np.inf, np.inf])
            how = settings if loadings is None and is_few else replace(settings, search="quick")
            lessons[key] = Lesson(data, how, noisy, own, earlier["parts"].get(key))
            weights = np.ones((1, 1)) if loadings is None else loadings
            served, gains, at = map(torch.from_numpy, (outputs, weights, rows))
            places.append((served, gains, at, loadings is not None))
        found = teach(list(lessons.values()), settings.search == "thorough")
    state["parts"] = {key: memory for key, (_, memory) in zip(lessons, found, strict=True)}
    blocks = [OutputBlock(ensemble, *at) for (ensemble, _), at in zip(found, places, strict=True)]
    runs, given, box, shift, rest = map(torch.from_numpy, (X, Y, bounds, offset, truncation))
    return Emulator(blocks, runs, given, box, shift, rest, state, torch.from_numpy(limits))


def _array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = as_tensor(values).detach().cpu().numpy().copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    return array[:, None] if array.ndim == 1 else array


def checked(
    X: ArrayLike, Y: ArrayLike, Yvar: ArrayLike | None, bounds: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray]:
    X, Y = _array("X", X), _array("Y", Y)
    if X.ndim != 2 or Y.ndim != 2 or len(X) != len(Y) or not X.size or not Y.size:
        raise InputError(f"X must be n x d and Y n x m, with n ≥ 1; got {X.shape} and {Y.shape}.")
    for what, count in ((WITH_REPEATS, len(X)), ("inputs", X.shape[1]), ("outputs", Y.shape[1])):
        check_limit(what, count)
    for name, bad in (("X", ~np.isfinite(X)), ("Y", np.isinf(Y))):
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(f"{name}[{row}, {column}] is not finite; correct or drop that run.")
    if (empty := np.isnan(Y).all(0)).any():
        raise InputError(f"Output {empty.argmax()} is NaN in every run; drop that column.")
    if Yvar is not None:
        Yvar = np.nan_to_num(_array("Yvar", Yvar), nan=0.0, posinf=-1.0)
        if Yvar.shape != Y.shape or (Yvar < 0).any():
            raise InputError(f"Yvar must hold finite variances ≥ 0 in the shape of Y, {Y.shape}.")
    if bounds is None:
        low, high = X.min(0), X.max(0)
        return (
            X,
            Y,
            Yvar,
            np.stack([low, np.where(high > low, high, low + np.maximum(abs(low), 1))]),
        )
    bounds = _array("bounds", bounds)
    if bounds.shape != (2, X.shape[1]):
        raise InputError(f"bounds must be 2 x {X.shape[1]}, lower then upper, not {bounds.shape}.")
    if not (valid := np.isfinite(bounds).all(0) & (bounds[0] < bounds[1])).all():
        raise InputError(f"Input {valid.argmin()} needs finite bounds with lower below upper.")
    return X, Y, Yvar, bounds
