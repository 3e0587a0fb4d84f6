"""The posterior of a study's inputs, in the user's names and units."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp
from scipy.stats import qmc

from ax_mice.acquisition.calibration.measurements import discrepancies_of, measurements_of
from ax_mice.acquisition.calibration.observables import FieldValues
from ax_mice.acquisition.calibration.posterior import Posterior
from ax_mice.answers.failing import NOTABLE, WHERE, share
from ax_mice.answers.field_arrays import dimensions, places_of
from ax_mice.answers.fitted import Fitted
from ax_mice.emulator import fields_of
from ax_mice.errors import CalibrationWarning, InputError, check_count, check_flag, warn
from ax_mice.space.columns import labelled
from ax_mice.space.measurements import calibration_options
from ax_mice.uq.sampling import CHAINS, MAX_CALLS, Chain, chains, effective_size, r_hat

COUNT, MIN_COUNT, MAX_COUNT = 4000, 100, 200_000
MAX_R_HAT, MIN_ESS = 1.01, 400  # the usual bars of Vehtari et al.
MAX_EVIDENCE_GAP = 0.3  # between the chains' logarithms: one has then missed a quarter of the mass
UNEXPLAINED = 1e-3  # the chance of so poor a best fit, below which the data are not explained
PROBED = 16_384  # points of the prior, of which some must be allowed
ENOUGH_ALLOWED = 2048  # points of the prior, to know within 2 % what share is allowed
FITTED = 400  # draws from which the fit beside the observations is taken
FEW_ROWS = 100  # a prior's table of up to so many distinct rows lists values, and is no sample
PERCENTILES = (5, 50, 95)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The posterior of the inputs, as `Study.calibrate` returns it.

    Attributes:
        samples: Equally weighted draws, with a column for each input but the known conditions.
        summary: For each numeric input and estimated discrepancy: `mean`, `sd`, `5%`, `50%`, `95%`
            and `r_hat`.
        fit: For each measured value: its `output`, `measurement` and `place` in a field; `observed`
            and `sd`; and the `5%`, `50%` and `95%` of the simulator's value under the posterior.
        discrepancy: Draws of each estimated discrepancy's standard deviation, by output.
        ess: The effective sample size.
        r_hat: The largest R̂ between the sampler's independent runs. It should be below 1.01.
        converged: Whether those runs finished and agree, with enough effective samples.
        p_value: The chance of a fit as poor as the best one, were the errors as stated. It
            counts the inputs that were fitted.
        emulator_share: The emulator's fraction of a typical value's variance. While it is large,
            more runs would narrow the posterior.
        log_evidence: The log density of the measurements under the prior, as far as that is
            allowed.
        noise: Whether each measurement is taken for one noisy run of the simulator.
        warnings: The texts of the warnings that were given.
    """

    samples: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame = field(repr=False)
    fit: pd.DataFrame = field(repr=False)
    discrepancy: pd.DataFrame = field(repr=False)
    ess: float
    r_hat: float
    converged: bool
    p_value: float
    emulator_share: float
    log_evidence: float
    noise: bool
    warnings: tuple[str, ...] = field(repr=False)

    def to_arviz(self) -> Any:
        """Hand the posterior to ArviZ, with each run of the sampler as a chain.

        The draws are resampled from weighted ones, so trust `ess` over ArviZ's own figure.
        A name that ArviZ or netCDF cannot take gets underscores, and is kept as the variable's
        `long_name`. A choice among texts is an index into its attribute `choices`.

        Returns:
            An `InferenceData`, or from ArviZ 1.0 on a `DataTree`: `posterior` and `observed_data`.

        Raises:
            InputError: If ArviZ is not installed.
        """
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ: pip install 'ax_mice[arviz]'.") from None
        draws = _beside(self.samples, self.discrepancy)
        observed = dict(list(self.fit.groupby("output", sort=False)["observed"]))
        names = dict(zip(_variables(draws, ["chain", "draw"]), draws, strict=True))
        numbers = {name: _as_numbers(draws[column]) for name, column in names.items()}
        outputs = _variables(observed, [f"{name}_dim_0" for name in _variables(observed, [])])
        groups: Any = {
            "posterior": {name: x.reshape(CHAINS, -1) for name, (x, _) in numbers.items()},
            "observed_data": {
                k: y.to_numpy() for k, y in zip(outputs, observed.values(), strict=True)
            },
        }
        is_early = arviz.__version__.startswith("0.")
        found = arviz.from_dict(**groups) if is_early else arviz.from_dict(groups)
        for name, (_, choices) in numbers.items():
            found["posterior"][name].attrs.update(long_name=str(names[name]), **choices)
        for name, output in zip(outputs, observed, strict=True):
            found["observed_data"][name].attrs.update(long_name=output)
        return found


def _variables(names: Iterable[Any], taken: Sequence[str]) -> list[str]:
    """As netCDF allows them."""
    legal = (re.sub(r"[/\x00-\x1f\x7f]|^[^\w]|\s$", "_", str(name)) for name in names)
    return dimensions(list(legal), taken)


def _as_numbers(draws: pd.Series) -> tuple[np.ndarray, dict[str, list[str]]]:
    """A choice among texts is its index in the `choices`. An input that is absent is NaN."""
    if not any(isinstance(value, str) for value in draws):
        is_whole = draws.dtype.kind in "iub"
        return draws.to_numpy(int) if is_whole else draws.to_numpy(float, na_value=np.nan), {}
    codes, choices = draws.factorize(sort=True)
    return codes if codes.min() >= 0 else np.where(codes < 0, np.nan, codes), {
        "choices": list(choices)
    }


def calibrate(
    fitted: Fitted, options: Mapping[str, Any], seed: int = 0, count: int = COUNT
) -> Calibration:
    """`options` are the criterion's, by name; what is `None` or missing is the study's own."""
    check_count("seed", seed, least=0)
    check_count("count", count, least=MIN_COUNT)
    if count > MAX_COUNT:
        raise InputError(f"count is past the limit of {MAX_COUNT:,}; ask for fewer draws.")
    options = _with_inherited(fitted, options)
    placed = calibration_options(options, fitted.space, fitted.outputs)
    sizes = discrepancies_of(placed["discrepancy"], list(placed["discrepancy"]))
    model, measurements = fitted.emulator, placed["observed"]
    noise = bool(options.get("noise")) and not model.is_exact
    prior, failing = placed["distributions"], fitted.failing
    posterior = Posterior(model, measurements, prior, sizes, noise)
    probe = np.random.default_rng(0).random((max(PROBED // len(measurements), 512), posterior.dim))
    if not posterior.features(probe)[1].any():
        raise InputError("No setting under the prior is allowed at every measured condition.")
    drawn, texts = chains(posterior, count, seed), []
    if not failing.is_empty:
        kept_out = Posterior(model, measurements, failing.avoided(prior), sizes, noise)
        if lost := 1 - kept_out.features(np.vstack([chain.draws for chain in drawn]))[1].mean():
            if not kept_out.features(probe)[1].any():
                raise InputError(
                    f"Every setting under the prior lies {WHERE}. Widen the prior, or mend the "
                    "simulator and withdraw the failed runs."
                )
            posterior, drawn = kept_out, chains(kept_out, count, seed)
            text = f"{share(lost)} of the posterior would lie {WHERE}, and is left out."
            texts = [text] * bool(lost >= NOTABLE)
    known = measurements_of(options["observed"])[0].known
    found = _result(fitted, posterior, drawn, known, "noise" in options)
    found = replace(found, warnings=(*texts, *found.warnings))
    for text in found.warnings:
        warn(text, CalibrationWarning)
    return found


def _with_inherited(fitted: Fitted, options: Mapping[str, Any]) -> dict[str, Any]:
    names = ("observed", "distributions", "discrepancy", "noise")
    found = {name: fitted.measured[name] for name in names if name in fitted.measured}
    found |= {name: value for name, value in options.items() if value is not None}
    if "observed" not in found:
        raise InputError('Say what was measured, as in observed={"height": (2.1, 0.1)}.')
    check_flag("noise", found.get("noise", False))
    return found


def _result(
    fitted: Fitted,
    posterior: Posterior,
    found: list[Chain],
    known: Mapping[str, Any],
    is_noise_chosen: bool,
) -> Calibration:
    space, U = fitted.space, np.vstack([chain.draws for chain in found])
    points = posterior.prior(U)
    points = np.column_stack([a.snap(x) for a, x in zip(space.domain.axes, points.T, strict=True)])
    names = [name for name in space.names if name not in known]
    samples = pd.DataFrame(map(space.parameters, points), columns=names)
    sizes = posterior.sizes(U)
    discrepancy = pd.DataFrame({fitted.outputs[j]: sizes[j] for j in posterior.estimated})
    codes = [points[:, space.names.index(name)] for name in names]
    ratios = [r_hat(x.reshape(CHAINS, -1)) for x in (*codes, *discrepancy.to_numpy().T)]
    draws = _beside(samples, discrepancy)
    summary = _summary(draws.select_dtypes("number")).join(
        pd.Series(ratios, list(draws), name="r_hat")
    )
    ess = _effective_size(posterior, found)
    evidences = [chain.log_evidence for chain in found]
    doubts = list(_doubts(found, max(ratios), ess, len(U), float(np.ptp(evidences))))
    judged = U[:: max(len(U) // FITTED, 1)]
    p_value = _p_value(posterior, U[:: max(len(U) // COUNT, 1)])
    fit, emulator_share = _fit(fitted, posterior, judged)
    texts = [f"The posterior is not to be trusted: {'; '.join(doubts)}."] * bool(doubts)
    texts += [_unexplained(fit, p_value)] * (
        p_value < UNEXPLAINED and all(c.is_finished for c in found)
    )
    texts += [] if is_noise_chosen else _uncounted_noise(fitted, posterior, judged)
    log_evidence = float(logsumexp(evidences) - np.log(CHAINS * _allowed_share(posterior)))
    figures = ess, max(ratios), not doubts, p_value, emulator_share, log_evidence, posterior.noise
    return Calibration(samples, summary, fit, discrepancy, *figures, tuple(texts))


def _p_value(posterior: Posterior, U: np.ndarray) -> float:
    """The best fit's χ² has a degree of freedom for each value, less the k that the inputs take up.

    Over the posterior draws `U`, χ² is the best fit's plus a χ² with k degrees of freedom. So its
    variance is 2k, and its mean gives the best fit even in many inputs, where no draw comes close.
    """
    squares = posterior.misfit(U).squares
    if not len(squares := squares[np.isfinite(squares)]):
        return 0.0
    fitted = min(squares.var() / 2, posterior.dim, posterior.values)
    best = min(squares.mean() - fitted, squares.min())
    return float(stats.chi2.sf(best, max(posterior.values - fitted, 1)))


def _allowed_share(posterior: Posterior) -> float:
    """Of the sampler's cube, over all of which it takes the prior to be spread."""
    sobol, allowed = qmc.Sobol(max(posterior.dim, 1), seed=0), 0
    while allowed < ENOUGH_ALLOWED and sobol.num_generated < MAX_CALLS:
        allowed += int(posterior.features(sobol.random(ENOUGH_ALLOWED))[1].sum())
    return max(allowed, 1) / sobol.num_generated


def _beside(samples: pd.DataFrame, discrepancy: pd.DataFrame) -> pd.DataFrame:
    return labelled([*samples.items(), *discrepancy.add_suffix("_discrepancy").items()])


def _summary(draws: pd.DataFrame) -> pd.DataFrame:
    percentiles = {f"{p}%": draws.quantile(p / 100) for p in PERCENTILES}
    return pd.DataFrame({"mean": draws.mean(), "sd": draws.std(), **percentiles}).rename_axis(
        "input"
    )


def _effective_size(posterior: Posterior, found: list[Chain]) -> float:
    """A prior that is a sample has no more to give than its rows, however often they are drawn."""
    weights = np.concatenate([chain.weights for chain in found])
    if len(np.unique(posterior.prior.inputs.table, axis=0)) <= FEW_ROWS:
        return effective_size(weights)
    rows = posterior.prior.rows(np.vstack([chain.points for chain in found]))
    return effective_size(np.bincount(rows, weights))


def _doubts(found: list[Chain], ratio: float, ess: float, count: int, gap: float) -> Iterator[str]:
    if not all(chain.is_finished for chain in found):
        yield "the sampler did not finish, so fix some inputs or narrow the prior"
    if not ratio < MAX_R_HAT + 8 / count or not gap < MAX_EVIDENCE_GAP:
        yield (
            f"the sampler's runs disagree (R-hat {ratio:.3f}, and {gap:.2f} between their log "
            "evidences), so a peak may be missing: compare another seed"
        )
    if not ess >= MIN_ESS:
        yield f"it has only {ess:.0f} effective samples, so raise count, or the prior's rows"


def _fit(fitted: Fitted, posterior: Posterior, U: np.ndarray) -> tuple[pd.DataFrame, float]:
    """The table `Calibration.fit`, and the emulator's share of the variance."""
    rng, tables, shares = np.random.default_rng(0), [], []
    pieces = zip(*(found for _, _, found in posterior.predictions(U)), strict=True)
    for each, parts in zip(posterior.observables, pieces, strict=True):
        mean = np.vstack([part.mean for part in parts])
        ratios = np.vstack(
            [
                (part.loose / each.sd) ** 2 + sum((f / each.sd) ** 2 for f, e in part.errors if e)
                for part in parts
            ]
        )
        drawn = mean + each.sd * np.sqrt(ratios) * rng.standard_normal(mean.shape)
        shares.append((ratios / (1 + ratios)).mean(0))
        place = np.full(len(each.value), np.nan)
        if isinstance(each, FieldValues):
            grid = fields_of(posterior.model)[int(each.output[0])].grid
            place = places_of(grid, each.indices)
        columns = {
            "output": [fitted.outputs[j] for j in each.output],
            "measurement": each.measurement,
            "place": place,
            "observed": each.value,
            "sd": each.sd,
        }
        bands = {f"{p}%": np.percentile(drawn, p, axis=0) for p in PERCENTILES}
        tables.append(pd.DataFrame(columns | bands))
    return pd.concat(tables, ignore_index=True), float(np.concatenate(shares).mean())


def _unexplained(fit: pd.DataFrame, p_value: float) -> str:
    worst = fit.loc[((fit["observed"] - fit["50%"]).abs() / fit["sd"]).idxmax()]
    return (
        f"No inputs explain the measurements (p = {p_value:.2g}): {worst['output']!r} is "
        f"{worst['observed']:.4g} ± {worst['sd']:.2g}, and {worst['50%']:.4g} at best. The "
        "posterior then shows only what is least wrong, and is too narrow. Check the units and the "
        "standard deviations, widen the bounds, or give discrepancy='estimate'."
    )


def _uncounted_noise(fitted: Fitted, posterior: Posterior, U: np.ndarray) -> list[str]:
    if posterior.model.is_exact:
        return []
    X = posterior.features(U[:32])[0]
    for each in posterior.observables:
        errors = each.predict(X, posterior.condition, noise=True).errors
        if np.mean(sum((f / each.sd) ** 2 for f, source in errors if source is None)) > 1:
            return [
                f"The simulator's noise in {fitted.outputs[each.output[0]]!r} is larger than the "
                "measurement's error, and is not counted. Give noise=True if what was measured is "
                "like one run, or noise=False if it is like the mean of many."
            ]
    return []
