"""Say in a few lines what an ensemble learned."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from ax_mice.emulator.gp.ensemble import Ensemble
from ax_mice.emulator.gp.fitted import FittedGP
from ax_mice.emulator.gp.kriging import WIDE
from ax_mice.emulator.gp.regimes import Values, limit_facts, regime_fact
from ax_mice.emulator.threads import across_threads, quiet_pools

ADDITIVE_ORDER = 1.03  # a mean order of interaction below this leaves under 3 % to interactions
INACTIVE = 1e-4  # of the variance
VARIED = 1.2  # noise whose size varies by less than this factor is described as one number
SMOOTHNESS = {
    "matern12": "continuous but not smooth (Matérn 1/2)",
    "matern32": "once differentiable (Matérn 3/2)",
    "matern52": "twice differentiable (Matérn 5/2)",
    "matern72": "smooth (Matérn 7/2)",
    "cauchy": "very smooth (Cauchy kernel)",
    "squared_exponential": "very smooth (squared exponential)",
    "power_exponential": "modelled with the power exponential",
    "cubic": "modelled with the cubic kernel",
}


class Input(NamedTuple):
    """One input, which the emulator sees as the `columns` that are so named.

    `features` turns `N` quantiles of its values into `N x columns`.
    """

    name: str
    columns: Sequence[str]
    features: Callable[[np.ndarray], np.ndarray]


def as_inputs(inputs: Sequence[str | Input]) -> list[Input]:
    """A bare name is that of one column, which takes any value."""
    return [Input(x, [x], np.asarray) if isinstance(x, str) else x for x in inputs]


_effects: WeakKeyDictionary[Ensemble, tuple[Sequence[Input], np.ndarray]] = WeakKeyDictionary()


def effects(ensemble: Ensemble, inputs: Sequence[Input]) -> np.ndarray:
    """The `total_effects` on an ensemble's mean. Several cards of a report ask for the same."""
    if ensemble not in _effects or _effects[ensemble][0] != inputs:
        scale, lead = float(ensemble.data.scale.max()), ensemble.members[0]

        def mean(U: Tensor) -> Tensor:
            """Under a transform it takes a solve, so a large model gives its heaviest's median."""
            is_large = ensemble.data.observations > WIDE
            found = lead.transform.inverse(lead.latent_mean(U)) if is_large else ensemble.mean(U)
            return found / scale

        _effects[ensemble] = inputs, total_effects(mean, inputs)
    return _effects[ensemble][1]


def total_effects(mean: Callable[[Tensor], Tensor], inputs: Sequence[Input]) -> np.ndarray:
    """Each input's total fraction of a variance. Their sum is the mean order of interaction."""
    dim = len(inputs)
    A, B = np.split(qmc.Sobol(2 * dim, seed=0).random(512), 2, axis=1)

    def at(quantiles: np.ndarray) -> Tensor:
        columns = [x.features(u) for x, u in zip(inputs, quantiles.T, strict=True)]
        return mean(torch.from_numpy(np.column_stack(columns)))

    def change(j: int) -> float:
        return float((at(np.where(np.arange(dim) == j, B, A)) - base).square().mean(0).sum()) / 2

    with quiet_pools(0):
        base = at(A)
        fractions = np.array(list(across_threads(change, range(dim))))
    return fractions / (float(base.var(0).sum()) + 1e-300)


def effect_facts(
    fractions: np.ndarray, inputs: Sequence[Input]
) -> tuple[dict[int, str], list[str]]:
    """The columns of the inputs that matter, and sentences on those inputs and the others."""
    ranked = [j for j in np.argsort(-fractions) if fractions[j] > INACTIVE]
    starts = np.cumsum([0, *(len(x.columns) for x in inputs)])
    active = {k: name for j in ranked for k, name in enumerate(inputs[j].columns, starts[j])}
    listed = ", ".join(f"{inputs[j].name} {fractions[j]:.1%}" for j in ranked)
    facts = [f"Inputs that matter: {listed}"]
    if idle := [x.name for j, x in enumerate(inputs) if j not in ranked]:
        facts.append("Next to no effect: " + ", ".join(idle))
    if len(ranked) > 1 and fractions.sum() < ADDITIVE_ORDER:
        facts.append("The inputs' effects nearly add up, with little interaction.")
    return active, facts


def describe(ensemble: Ensemble, inputs: Sequence[Input], values: Values) -> list[str]:
    """Sentences on the ensemble's mean and on its heaviest member."""
    if ensemble.data.is_flat:
        return ["The same value at every run."]
    member = ensemble.members[0]
    spec, parameters = member.spec, member.parameters
    active, of_inputs = effect_facts(effects(ensemble, inputs), inputs)
    facts = [f"The response is {SMOOTHNESS[spec.kernel]}.", *limit_facts(ensemble), *of_inputs]
    if regimes := regime_fact(ensemble, active, values):
        facts[0] = f"{regimes} Elsewhere it is {SMOOTHNESS[spec.kernel]}."
    if (exponent := spec.exponent_at(parameters)) is not None:
        scale = "logarithm" if abs(exponent) < 0.05 else f"power {exponent:.2f}"
        facts.append(f"It is simplest as its {scale}.")
    facts += filter(None, (structure(parameters).describe(active) for structure in spec.structures))
    if spec.mean == "linear":
        facts.append("It has a linear trend.")
    if member.noise.model:
        facts.append(_noise_fact(member, float(ensemble.data.scale[0])))
    return facts + _slope_facts(ensemble, inputs)


def doubt_in_words(doubted: Mapping[int, float], inputs: Sequence[str], output: str) -> str:
    """What is wrong with some slopes, and what was done."""

    def fault(factor: float) -> str:
        if -1.5 < factor < -1 / 1.5:
            return "the wrong sign"
        return f"{1 / factor:.2g} times what the values show"

    listed = "; ".join(f"in {inputs[j]}, {fault(factor)}" for j, factor in [*doubted.items()][:5])
    more = f"; and {len(doubted) - 5} more" * (len(doubted) > 5)
    return f"Slopes of {output} disagree with its values, and are left out: {listed}{more}."


def _slope_facts(ensemble: Ensemble, inputs: Sequence[Input]) -> list[str]:
    data, facts = ensemble.data, []
    if data.gradients is not None:
        uses = any(member.spec.gradients for member in ensemble.members)
        count = data.observations - len(data)
        facts.append(
            f"The runs gave {count:,} slopes{', but it does better without' * (not uses)}."
        )
    columns = [column for x in inputs for column in x.columns]
    return facts + ([doubt_in_words(data.doubted, columns, "it")] if data.doubted else [])


def _noise_fact(member: FittedGP, scale: float) -> str:
    variance = member.noise.learned(member.kriging.X) * member.variance.mean()
    if not member.noisy:
        return f"Fine roughness: {float(variance.mean()) ** 0.5:.2g} of its spread."
    slopes = member.transform.slope(member.kriging.mean(member.kriging.X))[:, 0] / scale
    sizes = (variance * member.noise_share).sqrt() * slopes.abs()
    fact = f"Noise: {float(sizes.square().mean()) ** 0.5:.2g} of its spread"
    low, high = np.quantile(sizes.numpy(), [0.05, 0.95])
    return (
        fact + f", from {low:.2g} to {high:.2g} with the inputs" * bool(high > VARIED * low) + "."
    )
