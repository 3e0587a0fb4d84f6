"""One output as a normal process, on the scale on which the emulator models it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from botorch.models.model import Model
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.emulator import Emulator, LatentGP, Projection, processes_of, stock_processes

OUT_OF_REACH = (
    1e4  # a threshold farther than this from the runs, or of an impossible sign, is held here
)


class Reading(NamedTuple):
    """`N` points as a `View` sees them.

    Attributes:
        mean: The latent mean, `N`.
        sd: The latent standard deviation, `N`.
        terms: Each process's `Projection`, and the standard deviation that scales it.
    """

    mean: Tensor
    sd: Tensor
    terms: list[
        tuple[Projection, Tensor]
    ]  # for each process, with the standard deviation it is scaled by


@dataclass(frozen=True, eq=False)
class View:
    """One output as a normal process, on its latent scale. `Goal.score` receives one.

    The latent scale is that of the output's transform, shifted and scaled so that the runs have a
    mean of 0 and a standard deviation of 1.

    Attributes:
        processes: One process, or those that add up: a field's components, or a formula's parts.
        total: The emulator of that sum, if it is one.
        weight: Its weight among the views of the same output.
    """

    processes: tuple[LatentGP, ...]
    total: Emulator | None = None
    weight: float = 1.0  # among the views of the same output

    def given(self, U: Tensor | None) -> "View":
        """The view with runs pending, which are believed to land on the mean.

        Args:
            U: `k x d` points of the unit cube, or `None` for no runs.

        Returns:
            A view with the same mean and a smaller variance.
        """
        return replace(self, processes=tuple(p.given(U) for p in self.processes))

    @property
    def runs(self) -> Tensor:
        """The points run or pending, on the unit cube."""
        return self.processes[0].kriging.X

    @property
    def observed(self) -> Tensor:
        """The latent outputs of the finished runs."""
        return (self._raw - self._standard[0]) / self._standard[1]

    def latent(self, y: Tensor) -> Tensor:
        """Put outputs, such as a threshold, on the latent scale.

        Args:
            y: Values in the output's units.

        Returns:
            Latent values, held within ±10,000.
        """
        z = y if self.total is not None else self.processes[0].transform.forward(y)
        return ((z - self._standard[0]) / self._standard[1]).clamp(-OUT_OF_REACH, OUT_OF_REACH)

    def output(self, z: Tensor) -> Tensor:
        """The inverse of `latent`.

        Args:
            z: Latent values.

        Returns:
            Values in the output's units.
        """
        z = z * self._standard[1] + self._standard[0]
        return z if self.total is not None else self.processes[0].transform.inverse(z)

    def read(self, at: Projection | Tensor) -> Reading:
        """Predict on the latent scale.

        Args:
            at: `N x d` points of the unit cube, or their `Projection` by the first process.

        Returns:
            Their means and standard deviations.
        """
        first, *rest = self.processes
        at = at if isinstance(at, Projection) else first.kriging.project(at)
        centre, unit = self._standard
        if self.total is None:
            mean, terms = at.mean[:, 0], [(at, first.latent_variance.sqrt() / unit)]
        else:
            low, high = self.total.bounds.data
            mean = self.total.predict_mean(low + at.points * (high - low))[:, 0]
            ats = [at, *(process.kriging.project(at.points) for process in rest)]
            terms = [
                (seen, (p.weight * _size(p, seen)).sqrt() / p.spread)
                for p, seen in zip(self.processes, ats, strict=True)
            ]
        variance = torch.stack([seen.variance * size**2 for seen, size in terms]).sum(0)
        return Reading((mean - centre) / unit, variance.clamp_min(1e-60).sqrt(), terms)

    def covariance(self, a: Reading, b: Reading) -> Tensor:
        """The latent posterior covariance.

        Args:
            a, b: Readings of `N` and of `M` points.

        Returns:
            `N x M` covariances.
        """
        pieces = [
            p.kriging.covariance(at, other) * size[:, None] * other_size
            for p, (at, size), (other, other_size) in zip(
                self.processes, a.terms, b.terms, strict=True
            )
        ]
        return sum(pieces[1:], pieces[0])

    def explained(self, new: Reading, others: Reading) -> Tensor:
        """The fraction of the variance at some points that one more run would remove, ρ².

        Args:
            new: The reading of `N` candidates for that run.
            others: The reading of `R` points.

        Returns:
            `N x R` fractions.
        """
        noise, by_slopes = torch.zeros_like(new.sd), torch.zeros_like(others.sd)
        for p, (at, size), (other, scale) in zip(
            self.processes, new.terms, others.terms, strict=True
        ):
            noise = noise + (own := p.noise.at(at.points)) * size**2
            by_slopes = by_slopes + p.kriging.told_by_slopes(at, other, own) * scale**2
        correlation = self.covariance(new, others) / (new.sd**2 + noise).sqrt()[:, None] / others.sd
        return (correlation.square() + by_slopes / others.sd**2).clamp_max(1 - 1e-6)

    @cached_property
    def _raw(self) -> Tensor:
        if self.total is None:
            return self.processes[0].fitted.Z[:, 0]
        return self.total.Y[~self.total.Y.isnan()]

    @cached_property
    def _standard(self) -> tuple[float, float]:
        return float(self._raw.mean()), float(self._raw.std(correction=0)) or 1.0


def _size(process: LatentGP, at: Projection) -> Tensor:
    own = process.amplitude(at.mean.detach())
    return own * process.relevance(at.points) if process.relevance else own


def views_of(
    model: Model, output: int, members: int = 1, bounds: ArrayLike | None = None
) -> list[View]:
    """An output according to each of the heaviest `members` of its models."""
    if not isinstance(model, Emulator):
        return [View((stock_processes(model, bounds)[0][output],))]
    alone = model if model.num_outputs == 1 else model.subset_output([output])
    chosen = (parts for parts in alone.formulas.values() if parts.is_chosen)
    through_parts = [process for parts in chosen for process in parts.processes(1, (0,))]
    if through_parts or len(alone.blocks) > 1 or alone.blocks[0].reduced:
        return [View(tuple(through_parts or processes_of(alone)), alone)]
    return [View((process,), weight=process.weight) for process in processes_of(alone, members)]
