"""One output as a normal process, on the scale on which the emulator models it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import torch
from botorch.models.model import Model
from torch import Tensor

from ax_mice.emulator.kriging import Projection
from ax_mice.emulator.model import Emulator
from ax_mice.emulator.process import Process, processes_of
from ax_mice.emulator.stock import stock_processes

OUT_OF_REACH = (
    1e4  # a level farther than this from the runs, or of an impossible sign, is held here
)


class Reading(NamedTuple):
    """`N` points as a `View` sees them."""

    mean: Tensor
    sd: Tensor
    terms: list[tuple[Projection, Tensor]]  # for each process, with the deviation it is scaled by


@dataclass(frozen=True, eq=False)
class View:
    """The *latent* scale is that of the output's transform, with the runs at mean 0, deviation 1.

    An output is one process, or, with `total`, the sum of several: the components of a field.
    """

    processes: tuple[Process, ...]
    total: Emulator | None = None
    weight: float = 1.0  # among the views of the same output

    def given(self, U: Tensor | None) -> "View":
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
        """Outputs in the user's units, on the latent scale."""
        z = y if self.total is not None else self.processes[0].transform.forward(y)
        return ((z - self._standard[0]) / self._standard[1]).clamp(-OUT_OF_REACH, OUT_OF_REACH)

    def output(self, z: Tensor) -> Tensor:
        z = z * self._standard[1] + self._standard[0]
        return z if self.total is not None else self.processes[0].transform.inverse(z)

    def read(self, at: Projection | Tensor) -> Reading:
        """At points of the unit cube, which the first process may have projected already."""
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
                (own, (p.weight * p.amplitude(own.mean.detach())).sqrt() / p.spread)
                for p, own in zip(self.processes, ats, strict=True)
            ]
        variance = torch.stack([own.variance * size**2 for own, size in terms]).sum(0)
        return Reading((mean - centre) / unit, variance.clamp_min(1e-60).sqrt(), terms)

    def covariance(self, a: Reading, b: Reading) -> Tensor:
        pieces = [
            p.kriging.covariance(at, other) * size[:, None] * other_size
            for p, (at, size), (other, other_size) in zip(
                self.processes, a.terms, b.terms, strict=True
            )
        ]
        return sum(pieces[1:], pieces[0])

    def explained(self, new: Reading, others: Reading) -> Tensor:
        """ρ², `N x R`: the share of the variance at `others` that a run at `new` would remove."""
        noise = sum(
            p.kriging.noise.median() * size**2
            for p, (_, size) in zip(self.processes, new.terms, strict=True)
        )
        correlation = self.covariance(new, others) / (new.sd**2 + noise).sqrt()[:, None] / others.sd
        return correlation.square().clamp_max(1 - 1e-6)

    @cached_property
    def _raw(self) -> Tensor:
        if self.total is None:
            return self.processes[0].fitted.Z[:, 0]
        return self.total.Y[~self.total.Y.isnan()]

    @cached_property
    def _standard(self) -> tuple[float, float]:
        return float(self._raw.mean()), float(self._raw.std(correction=0)) or 1.0


def views_of(model: Model, output: int, members: int = 1, bounds: Any = None) -> list[View]:
    """An output according to each of the heaviest `members` of its models."""
    if not isinstance(model, Emulator):
        return [View((stock_processes(model, bounds)[0][output],))]
    own = model if model.num_outputs == 1 else model.subset_output([output])
    if len(own.parts) > 1 or own.parts[0].reduced:
        return [View(tuple(processes_of(own)), own)]
    return [View((process,), weight=process.weight) for process in processes_of(own, members)]
