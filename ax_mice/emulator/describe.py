"""Say in a few lines what an emulator learned."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from scipy.stats import qmc

from ax_mice.emulator.likelihood import exponent_of
from ax_mice.emulator.mixture import Mixture

if TYPE_CHECKING:
    from ax_mice.emulator.model import Emulator

INACTIVE = 1e-4  # of the variance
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


def effects(mixture: Mixture) -> tuple[np.ndarray, float]:
    """Each input's total share of the mean's variance, and the mean order of interaction."""
    dim = mixture.sample.X.shape[1]
    A, B = torch.from_numpy(qmc.Sobol(2 * dim, seed=0).random(512)).split(dim, dim=1)
    scale = float(mixture.sample.scale.max())
    base = mixture.mean(A) / scale
    moved = [mixture.mean(torch.where(torch.arange(dim) == j, B, A)) / scale for j in range(dim)]
    shares = np.array([float((other - base).square().mean(0).sum()) / 2 for other in moved])
    shares /= float(base.var(0).sum()) + 1e-300
    return shares, float(shares.sum())


def describe(model: "Emulator", inputs: Sequence[str] | None, outputs: Sequence[str] | None) -> str:
    inputs = inputs or [f"x{j + 1}" for j in range(model.X.shape[1])]
    outputs = outputs or [f"y{j + 1}" for j in range(model.num_outputs)]
    errors, lines, seen = model.cross_validated_error(), [], set()
    for part in model.parts:
        own = tuple(part.outputs.tolist())
        if own in seen:
            continue
        seen.add(own)
        title = outputs[own[0]]
        if part.reduced:
            count = sum(len(p.loadings) for p in model.parts if p.outputs.equal(part.outputs))
            title = f"{title} to {outputs[own[-1]]} ({len(own)} outputs, {count} components)"
        error = float(errors[part.outputs].square().mean().sqrt())
        lines.append(f"{title}: {len(part.mixture.sample)} runs, cross-validated error {error:.2g}")
        lines += [f"  {fact}" for fact in _facts(part.mixture, inputs)]
    return "\n".join(lines)


def _facts(mixture: Mixture, inputs: Sequence[str]) -> list[str]:
    if mixture.sample.is_flat:
        return ["The same value at every run."]
    member = mixture.members[0]
    structure, parameters = member.structure, member.parameters
    shares, order = effects(mixture)
    active = [j for j in np.argsort(-shares) if shares[j] > INACTIVE]
    facts = [f"The response is {SMOOTHNESS[structure.kernel]}."]
    facts.append("Inputs that matter: " + ", ".join(f"{inputs[j]} {shares[j]:.1%}" for j in active))
    if idle := [name for j, name in enumerate(inputs) if j not in active]:
        facts.append("Next to no effect: " + ", ".join(idle))
    if len(active) > 1 and order < 1.03:
        facts.append("The inputs' effects nearly add up, with little interaction.")
    if (exponent := exponent_of(structure, parameters)) is not None:
        scale = "logarithm" if abs(exponent) < 0.05 else f"power {exponent:.2f}"
        facts.append(f"It is simplest as its {scale}.")
    if structure.warp and (bent := [inputs[j] for j in active if abs(parameters["warp"][j]) > 0.5]):
        facts.append("It changes faster at one end of: " + ", ".join(bent))
    if structure.ridge:
        facts.append("It varies most along one combination of the inputs.")
    if structure.envelope:
        facts.append("It is flat in most places and sharp in one.")
    if structure.mean == "linear":
        facts.append("It has a linear trend.")
    if structure.rough:
        size = float(np.exp(parameters["nugget"][0]) * member.variance.mean()) ** 0.5
        facts.append(f"{'Noise' if member.noisy else 'Fine roughness'}: {size:.2g} of its spread.")
    return facts
