"""The emulator as a BoTorch model."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import Posterior
from numpy.typing import ArrayLike
from torch import Tensor

from ax_mice.emulator import archive
from ax_mice.emulator.gp.data import as_tensor, spread
from ax_mice.emulator.gp.describe import Input, as_inputs, describe
from ax_mice.emulator.gp.distribution import Distribution, Prediction
from ax_mice.emulator.gp.draws import draws
from ax_mice.emulator.gp.ensemble import OutputBlock
from ax_mice.emulator.gp.fantasy import Fantasizing, FantasyModel
from ax_mice.emulator.gp.latent import LatentGP
from ax_mice.emulator.gp.paths import normals
from ax_mice.emulator.gp.posterior import EmulatorPosterior
from ax_mice.emulator.gp.regimes import Values
from ax_mice.emulator.threads import quiet_pools
from ax_mice.errors import ExtrapolationWarning, InputError, check_count
from ax_mice.synonyms import output_or_outputs

CHUNK = 250_000  # points times runs in one piece of a prediction
DRAWN = 2048  # points in one piece of a draw
ROUNDING = 1e-9  # of an input's range: a point no farther outside the bounds is inside
# Bounds that are only the runs' range leave ordinary points just outside, by up to this fraction.
INFERRED_MARGIN = 0.25
EXTRAPOLATED = "There the prediction is an extrapolation, and may be far outside its error bar."


class WholeField(Protocol):
    """What an emulator needs of the `FieldModel` behind one of its outputs."""

    @property
    def error(self) -> float: ...

    @property
    def is_flat(self) -> bool: ...

    @property
    def is_exact(self) -> bool: ...

    def processes(self, members: int) -> list[LatentGP]: ...

    def describe(self, inputs: Sequence[Input]) -> list[str]: ...


class Emulator(Fantasizing, Model):
    """A fitted emulator, as `fit_emulator` returns it. It is a BoTorch `Model`.

    It works in the units of the runs that it was fitted to. Outputs are independent in its
    posterior.

    Attributes:
        X: The inputs of the runs, `n x d`.
        Y: Their outputs, `n x m`, NaN where missing.
        bounds: The lower and upper bounds of the inputs, `2 x d`.
        limits: The floor and the ceiling of each output, `2 x m`, infinite where it has none.
        state: JSON that warm-starts the next fit, as `previous`.
        fields: In a study's emulator, the model of each output that is a curve or a field, by its
            column. That column holds the field's mean.
    """

    def __init__(
        self,
        blocks: Sequence[OutputBlock],
        X: Tensor,
        Y: Tensor,
        bounds: Tensor,
        offset: Tensor,
        truncation: Tensor,
        state: dict[str, Any],
        limits: Tensor | None = None,
    ) -> None:
        super().__init__()
        none = Y.new_tensor([[-torch.inf], [torch.inf]]).repeat(1, Y.shape[1])
        self.limits = none if limits is None else limits
        self.blocks, self.X, self.Y, self.state = tuple(blocks), X, Y, state
        self.offset, self.truncation = offset, truncation
        self.fields: dict[int, WholeField] = {}
        self.bounds = torch.nn.Parameter(bounds, requires_grad=False)  # Ax asks one for the device
        scale = spread(Y.numpy())
        size = np.nanmax(abs(Y.numpy()), axis=0)
        self.scale = torch.from_numpy(np.where(scale > 0, scale, np.where(size > 0, size, 1.0)))

    @property
    def num_outputs(self) -> int:
        """The number of outputs, m."""
        return self.Y.shape[1]

    @property
    def batch_shape(self) -> torch.Size:
        """Empty: an emulator is not a batch of models."""
        return torch.Size()

    @property
    def is_flat(self) -> bool:
        """Whether no output has varied."""
        are_numbers_flat = all(block.ensemble.data.is_flat for block in self.blocks)
        return are_numbers_flat and all(field.is_flat for field in self.fields.values())

    @property
    def is_exact(self) -> bool:
        """Whether a repeated run would give the same outputs."""
        are_numbers_exact = all(block.ensemble.is_exact for block in self.blocks)
        return are_numbers_exact and all(field.is_exact for field in self.fields.values())

    @property
    def _points(self) -> int:
        """The distinct ones, which the cost of everything follows."""
        return max((len(block.ensemble.data) for block in self.blocks), default=1)

    def to_unit(self, X: ArrayLike) -> Tensor:
        """Scale points to the unit cube.

        Args:
            X: `… x d` points.

        Returns:
            The points, with the lower bounds at 0 and the upper at 1.

        Raises:
            InputError: If the points have another shape.
        """
        X = as_tensor(X)
        if X.ndim < 2 or X.shape[-1] != self.X.shape[1]:
            shape = " x ".join(map(str, X.shape))
            raise InputError(f"Points must be N x {self.X.shape[1]}, a row each, not {shape}.")
        return (X - self.bounds[0]) / (self.bounds[1] - self.bounds[0])

    def predict(self, X: ArrayLike, observation_noise: bool = False) -> Prediction:
        """Predict the outputs, with error bars. Memory is bounded however many points there are.

        Args:
            X: `N x d` points, as a tensor or an array.
            observation_noise: Give the error bars of one more noisy run, and not of the mean.

        Returns:
            `mean`, `sd`, and the 95 % interval's `lower` and `upper`, each `N x m`.

        Raises:
            InputError: If the points have another shape.

        Warns:
            ExtrapolationWarning: If a point is outside the bounds.
        """
        self.warn_outside(X := as_tensor(X))
        return self.moments(X, observation_noise)

    def warn_outside(self, X: ArrayLike) -> None:
        """Give an `ExtrapolationWarning` if some points lie outside the bounds.

        Args:
            X: `N x d` points, as a tensor or an array.
        """
        X, (low, high) = as_tensor(X).detach(), self.bounds.data
        if X.ndim != 2 or X.shape[1] < len(low) or not len(X):
            return
        margin = (high - low) * (INFERRED_MARGIN if "inferred_bounds" in self.state else ROUNDING)
        least, most = X[:, : len(low)].aminmax(dim=0)
        if outside := torch.nonzero((least < low - margin) | (most > high + margin))[:, 0].tolist():
            inputs = "; ".join(f"input {j} leaves [{low[j]:g}, {high[j]:g}]" for j in outside[:5])
            message = f"Some points lie outside the emulator's bounds: {inputs}. {EXTRAPOLATED}"
            warnings.warn(message, ExtrapolationWarning, stacklevel=3)

    def moments(self, X: ArrayLike, observation_noise: bool = False) -> Prediction:
        """As `predict`, with no warning about points outside the bounds.

        Args:
            X, observation_noise: As for `predict`.

        Returns:
            As for `predict`.
        """
        found = self._summary(X, observation_noise)
        if not observation_noise or all(block.ensemble.is_exact for block in self.blocks):
            return found
        mean, sd, _, _ = self._summary(X, observation_noise=False)
        lower, upper = found.lower.minimum(mean), found.upper.maximum(mean)
        return Prediction(mean, found.sd.maximum(sd), lower, upper)

    def _summary(self, X: ArrayLike, observation_noise: bool) -> Prediction:
        with quiet_pools(self._points):
            pieces = [
                self._assemble(
                    [b.ensemble.predict(U, observation_noise) for b in self.blocks], len(U)
                )
                for U in self._chunks(X)
            ]
        return Prediction(*map(torch.cat, zip(*pieces, strict=True)))

    def distribution(self, X: ArrayLike, observation_noise: bool = False) -> Distribution:
        """The predictive distribution at each point, of which `predict` is the summary.

        Args:
            X, observation_noise: As for `predict`.

        Returns:
            An object with a `mean`, a `cdf(y)` and a `quantile(p)`, each `N x m`.

        Raises:
            InputError: If the points have another shape.
        """
        with quiet_pools(self._points):
            parts = [self._distribution(U, observation_noise) for U in self._chunks(X)]
        return Distribution.joined(parts)

    def _distribution(self, U: Tensor, observation_noise: bool) -> Distribution:
        shared = [b.ensemble.predict(U, observation_noise) for b in self.blocks if b.reduced]
        found = Distribution.normal(*self._shared(shared, len(U)), self.limits)
        fields = [field.clone() for field in found]
        for block in self.blocks:
            if not block.reduced:
                own = block.ensemble.distribution(U, observation_noise)
                for field, values in zip(fields[:2], own, strict=False):
                    field[..., block.outputs] = values
        return Distribution(*fields)

    def paths(
        self, count: int, seed: int = 0, noise: bool = False
    ) -> Callable[[ArrayLike], Tensor]:
        """Draws of whole functions. One seed gives the same ones at any points.

        Args:
            count: How many.
            seed: Which.
            noise: Add to each value the noise of a run.

        Returns:
            A function from `N x d` points to `count x N x m` values.

        Raises:
            InputError: If `count` or `seed` is no whole number, or too small.
        """
        check_count("count", count)
        check_count("seed", seed, least=0)
        return partial(self._drawn, count=count, key=(seed,), noise=noise)

    @torch.no_grad()
    def _drawn(self, X: ArrayLike, count: int, key: tuple[int, ...], noise: bool) -> Tensor:
        chunks = [piece for U in self._chunks(X) for piece in U.split(DRAWN)]
        U = torch.cat(chunks)
        lost = self.truncation * normals((*key, 0), count, self.num_outputs)
        found = (self.offset + lost)[:, None].repeat(1, len(U), 1)
        with quiet_pools(self._points):
            for place, block in enumerate(self.blocks, 1):
                values = draws(block.ensemble, chunks, count, (*key, place), noise)
                found.index_add_(2, block.outputs, values @ block.loadings)
        return found.clamp(*self.limits)

    def predict_mean(self, X: ArrayLike) -> Tensor:
        """The mean alone. After a quick search, that is often much cheaper than `predict`.

        Args:
            X: `N x d` points, as a tensor or an array.

        Returns:
            `N x m` predicted outputs.

        Raises:
            InputError: If the points have another shape.
        """
        pieces = []
        with quiet_pools(self._points):
            for U in self._chunks(X):
                mean = self.offset.repeat(len(U), 1)
                for block in self.blocks:
                    mean = mean.index_add(1, block.outputs, block.ensemble.mean(U) @ block.loadings)
                pieces.append(mean)
        return torch.cat(pieces).clamp(*self.limits)

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The joint distribution at some points, with `predict`'s mean and variance.

        Its samples follow `distribution`, unless the noise's variance is given. Formulas that need
        a normal get one with those moments.

        Args:
            X: `batch x q x d` points.
            output_indices: The outputs wanted. By default all.
            observation_noise: Whether to add the noise of a run; or its variance, `batch x q x m`.
            posterior_transform: A BoTorch transform to apply to the result.

        Returns:
            A BoTorch posterior over `batch x q x m` values.

        Raises:
            InputError: If the points have another shape.
        """
        if output_indices is not None:
            model = self.subset_output(output_indices)
            return model.posterior(X, None, observation_noise, posterior_transform)
        X = as_tensor(X)
        U, flat = self.to_unit(X), X.reshape(-1, X.shape[-1])
        shape = (*X.shape[:-1], self.num_outputs)
        found = self.moments(flat)
        variance = found.sd.square().reshape(shape)
        total = variance
        if isinstance(observation_noise, Tensor):
            total = variance + observation_noise
        elif observation_noise:
            total = self.moments(flat, observation_noise=True).sd.square().reshape(shape)

        def covariance() -> Tensor:
            sd = found.sd.reshape(shape).mT
            joint = self._correlation(U) * sd[..., None] * sd[..., None, :]
            return joint + torch.diag_embed((total - variance).mT)

        marginals = self._marginals(flat, observation_noise)
        posterior = EmulatorPosterior(found.mean.reshape(shape), total, covariance, marginals)
        return posterior if posterior_transform is None else posterior_transform(posterior)

    def _marginals(self, X: Tensor, noise: bool | Tensor) -> Callable[[], Distribution] | None:
        is_normal = self.limits.isinf().all() and all(b.ensemble.is_normal for b in self.blocks)
        if is_normal or isinstance(noise, Tensor):
            return None
        return partial(self.distribution, X, noise)

    def covariance(self, A: Tensor, B: Tensor) -> Tensor:
        """Each output's posterior covariance between two sets of points.

        Args:
            A: `N x d` points.
            B: `M x d` points.

        Returns:
            `m x N x M` covariances.

        Raises:
            InputError: If the points have another shape.
        """
        U, V = self.to_unit(A), self.to_unit(B)
        correlation = self._combined(
            [block.ensemble.correlation(U, V)[None] for block in self.blocks]
        )
        return correlation[0] * self.moments(A).sd.T[:, :, None] * self.moments(B).sd.T[:, None]

    def leave_one_out(self) -> Prediction:
        """Predict each run from those at other points, at the fitted parameters.

        Returns:
            As for `predict`, each `n x m`, and NaN where a run lacks the output.
        """
        found = [
            Prediction(*(_on_rows(field, block.rows) for field in block.ensemble.leave_one_out()))
            for block in self.blocks
        ]
        return self._assemble(found, len(self.X))

    def cross_validated_error(self) -> Tensor:
        """The leave-one-out error, with an allowance for the parameters' fit to the same runs.

        Returns:
            Each output's RMSE over its standard deviation, `m`.
        """
        squares = (self.residuals / self.scale).square().nanmean(0)
        errors = (squares + (self.truncation / self.scale) ** 2).sqrt()
        for column, field in self.fields.items():
            errors[column] = field.error
        return errors

    @property
    def residuals(self) -> Tensor:
        """The errors behind `cross_validated_error`, `n x m`: each run less its prediction."""
        errors = torch.zeros_like(self.Y)
        for block in self.blocks:
            residuals = _on_rows(block.ensemble.residuals, block.rows)
            errors.index_add_(1, block.outputs, residuals @ block.loadings)
        if all(block.ensemble.data.counts is None for block in self.blocks):
            return errors
        own = self.Y - self.offset  # a pooled run also strays from the mean of its repeats
        is_pooled = torch.zeros(self.num_outputs, dtype=torch.bool)
        for block in self.blocks:
            means = _on_rows(torch.from_numpy(block.ensemble.data.Y), block.rows)
            own = own.index_add(1, block.outputs, -means @ block.loadings)
            is_pooled[block.outputs] |= block.ensemble.data.counts is not None
        return errors + own * is_pooled

    @output_or_outputs
    def describe(
        self,
        inputs: Sequence[str | Input] | None = None,
        outputs: Sequence[str] | None = None,
        values: Values | None = None,
    ) -> str:
        """Say what the emulator has learned.

        Args:
            inputs: Names for the inputs. By default x1, x2, …
            outputs: Names for the outputs, also taken as `output`. By default y1, y2, …
            values: For coded inputs: from a column and a value in it, to the value to show.

        Returns:
            A few lines for each output: its smoothness, the inputs that matter, its limits, and any
            structure, such as a front and where that lies.
        """
        named = as_inputs(inputs or [f"x{j + 1}" for j in range(self.X.shape[1])])
        outputs = outputs or [f"y{j + 1}" for j in range(self.num_outputs)]
        errors, lines = self.cross_validated_error(), []

        def shown(j: int, place: float) -> float:
            value = float(self.bounds[0, j] + place * (self.bounds[1, j] - self.bounds[0, j]))
            return values(j, value) if values else value

        for block in self.blocks:
            if (siblings := self._siblings(block))[0] is not block:
                continue
            title, served = outputs[int(block.outputs[0])], block.outputs.tolist()
            if (field := self.fields.get(served[0])) is not None:
                head, *facts = field.describe(named)
                lines += [title + head, *(f"  {fact}" for fact in facts)]
                continue
            if block.reduced:
                count = sum(len(sibling.loadings) for sibling in siblings)
                title += f" to {outputs[served[-1]]} ({len(served)} outputs, {count} components)"
            data, error = block.ensemble.data, float(errors[served].square().mean().sqrt())
            points = f" at {len(data)} points" * (data.runs > len(data))
            lines.append(f"{title}: {data.runs} runs{points}, cross-validated error {error:.2g}")
            lines += [f"  {fact}" for fact in describe(block.ensemble, named, shown)]
        return "\n".join(lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one versioned file, without pickle, for `Emulator.load`.

        Args:
            path: The file, by custom ending in `.npz`.

        Raises:
            InputError: If it cannot be written.
        """
        archive.write(path, self, {})

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Emulator":
        """Open a file that `save` wrote. Nothing in it is run as code.

        Args:
            path: The file.

        Returns:
            The emulator.

        Raises:
            InputError: If the file cannot be read, is damaged, or is from a newer version.
        """
        return archive.read(path, Emulator)[0]

    def subset_output(self, idcs: list[int]) -> "Emulator":
        """The emulator of some of the outputs. Nothing is refitted.

        Args:
            idcs: Their indices, in the order wanted.

        Returns:
            An emulator that shares this one's fitted processes.
        """
        chosen = torch.as_tensor(idcs) % self.num_outputs
        blocks = []
        for block in self.blocks:
            outputs, columns = torch.nonzero(chosen[:, None] == block.outputs, as_tuple=True)
            if len(outputs):
                blocks.append(replace(block, outputs=outputs, loadings=block.loadings[:, columns]))
        Y, offset, truncation = self.Y[:, chosen], self.offset[chosen], self.truncation[chosen]
        marks = {key: True for key in self.state.keys() & {"inferred_bounds"}}
        limits = self.limits[:, chosen]
        model = Emulator(blocks, self.X, Y, self.bounds.data, offset, truncation, marks, limits)
        model.fields = {
            j: self.fields[k] for j, k in enumerate(chosen.tolist()) if k in self.fields
        }
        return model

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Any:
        """Add runs, without refitting any parameter.

        Args:
            X: Their inputs, `k x d`. With levels, one more column may name each run's level.
            Y: Their outputs, `k x m`.
            noise: Their noise variances, `k x m`. By default that of the runs so far.
            **kwargs: Ignored; BoTorch passes some.

        Returns:
            A new emulator, with the same levels if there are any. Given batches of runs, a batched
            BoTorch model, as from `fantasize`.

        Raises:
            InputError: If the shapes disagree, or an output is not finite or has a sign that the
                fitted transform rules out.
        """
        X, Y = as_tensor(X), as_tensor(Y)
        if X.ndim < 2 or Y.shape[-2:] != (X.shape[-2], self.num_outputs) or not Y.isfinite().all():
            raise InputError(
                f"Condition on k x d points and finite k x {self.num_outputs} outputs."
            )
        if X.ndim > 2 or Y.ndim > 2:
            return FantasyModel(self, X, Y, noise)
        return self._conditioned(X, Y, None if noise is None else as_tensor(noise))

    def _conditioned(self, X: Tensor, Y: Tensor, noise: Tensor | None) -> "Emulator":
        U, blocks = self.to_unit(X), []
        for block in self.blocks:
            columns = (Y - self.offset)[:, block.outputs]
            variance = None if noise is None or block.reduced else noise[:, block.outputs]
            if block.reduced:
                columns = self._scores(block, Y, U)
            rows = torch.cat([block.rows, len(block.ensemble.data) + torch.arange(len(X))])
            ensemble = block.ensemble.condition(U, columns, variance)
            blocks.append(replace(block, ensemble=ensemble, rows=rows))
        X, Y = torch.cat([self.X, X.detach()]), torch.cat([self.Y, Y.detach()])
        return Emulator(
            blocks, X, Y, self.bounds.data, self.offset, self.truncation, self.state, self.limits
        )

    def _siblings(self, block: OutputBlock) -> list[OutputBlock]:
        """The blocks that add up to the same outputs, itself among them."""
        return [other for other in self.blocks if other.outputs.equal(block.outputs)]

    def _scores(self, block: OutputBlock, Y: Tensor, U: Tensor) -> Tensor:
        """The components of `block` in new runs: the least change from those predicted."""
        siblings, scale = self._siblings(block), self.scale[block.outputs]
        predicted = self.predict_mean(U * self.bounds.diff(dim=0) + self.bounds[0])
        surprise = (Y - predicted)[:, block.outputs]
        inverse = torch.linalg.pinv(torch.cat([b.loadings for b in siblings]) / scale)
        changes = (surprise / scale @ inverse).split([len(b.loadings) for b in siblings], dim=1)
        return block.ensemble.mean(U) + changes[siblings.index(block)]

    def _chunks(self, X: ArrayLike) -> Iterator[Tensor]:
        X = as_tensor(X)
        if X.ndim != 2:
            raise InputError(f"Points must be N x {self.X.shape[1]}, not {X.ndim}-dimensional.")
        return map(self.to_unit, X.split(max(CHUNK // self._points, 2048)))

    def _shared(self, found: list[Prediction], count: int) -> tuple[Tensor, Tensor]:
        """The mean and sd of outputs that share a basis, from each reduced block's prediction."""
        mean = self.offset.repeat(count, 1)
        variance = (self.truncation / self.scale).square().repeat(count, 1)
        for block, part in zip((b for b in self.blocks if b.reduced), found, strict=True):
            weights = (part.sd.square()) @ (block.loadings / self.scale[block.outputs]).square()
            variance = variance.index_add(1, block.outputs, weights)
            mean = mean.index_add(1, block.outputs, part.mean @ block.loadings)
        return mean, (variance + 1e-300).sqrt() * self.scale

    def _assemble(self, found: list[Prediction], count: int) -> Prediction:
        shared = [part for block, part in zip(self.blocks, found, strict=True) if block.reduced]
        fields = [field.clone() for field in Prediction.normal(*self._shared(shared, count))]
        for block, part in zip(self.blocks, found, strict=True):
            if not block.reduced:
                for field, values in zip(fields, part, strict=True):
                    field[:, block.outputs] = values
        mean, lower, upper = (fields[i].clamp(*self.limits) for i in (0, 2, 3))
        return Prediction(mean, fields[1], lower, upper)

    def _correlation(self, U: Tensor) -> Tensor:
        """Of each batch of `batch x q x d` points with itself: `batch x m x q x q`."""
        q, batches = U.shape[-2], U.reshape(-1, *U.shape[-2:])
        if q == 1:
            return U.new_ones(*U.shape[:-2], self.num_outputs, 1, 1)
        each = [torch.stack([b.ensemble.correlation(u, u) for u in batches]) for b in self.blocks]
        return self._combined(each).reshape(*U.shape[:-2], self.num_outputs, q, q)

    def _combined(self, correlations: list[Tensor]) -> Tensor:
        """`batch x m x N x M`: each output's blocks' correlations, weighed by usual variance."""
        count, *shape = correlations[0].shape
        joint = self.offset.new_zeros(count, self.num_outputs, *shape)
        total = self.offset.new_zeros(self.num_outputs)
        for block, correlation in zip(self.blocks, correlations, strict=True):
            weights = total.new_ones(len(block.outputs))
            if block.reduced:
                errors = block.ensemble.residuals.square().mean(0)
                weights = errors @ (block.loadings / self.scale[block.outputs]).square() + 1e-200
            joint = joint.index_add(1, block.outputs, weights[:, None, None] * correlation[:, None])
            total = total.index_add(0, block.outputs, weights)
        return joint / total[:, None, None]


def processes_of(model: Emulator, members: int = 1) -> list[LatentGP]:
    """What a criterion sees: the heaviest `members` of each of an emulator's blocks."""
    processes = []
    for block in model.blocks:
        field = model.fields.get(column := int(block.outputs[0]))
        if field is not None and (parts := field.processes(members)):
            processes += [replace(part, outputs=(column,)) for part in parts]
            continue
        gain, spread = torch.ones(1, dtype=torch.float64), float(model.scale[block.outputs[0]])
        if block.reduced:
            gain, spread = (block.loadings / model.scale[block.outputs]).norm(dim=1), 1.0
        # The runs before an output's first tell nothing of where it is missing: it was added later.
        is_unseen = (block.rows < 0) & ((block.rows >= 0).cumsum(0) > 0)
        chosen, unseen = block.ensemble.guides[:members], model.to_unit(model.X[is_unseen])
        total, served = sum(m.weight for m in chosen), tuple(block.outputs.tolist())
        for m in chosen:
            fitted = m.kriging, m.kriging, m.transform, m.variance, gain, spread, served
            noise = m.noise.model, None if m.is_exact else m.noise
            processes.append(LatentGP(*fitted, m.weight / total, m.loo_inflation, unseen, *noise))
    return processes


def _on_rows(values: Tensor, rows: Tensor) -> Tensor:
    return torch.where(rows[:, None] >= 0, values[rows], torch.nan)
