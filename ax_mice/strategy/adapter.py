"""The emulator as the adapter that `Client.predict` and Ax's analyses use."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import torch
from ax.adapter.data_utils import ExperimentData
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.base import Transform
from ax.adapter.transforms.derelativize import Derelativize
from ax.core.observation import ObservationFeatures
from ax.core.parameter import ParameterType, RangeParameter
from ax.core.parameter_constraint import ParameterConstraint
from ax.core.search_space import SearchSpace, SearchSpaceDigest
from ax.exceptions.core import UnsupportedError
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_mice.emulator import Emulator, LevelEmulator, LevelRuns, fit_emulator, fit_levels
from ax_mice.emulator.gp.distribution import Prediction
from ax_mice.strategy.ax_private import set_outcomes
from ax_mice.strategy.space import Space
from ax_mice.strategy.tracker import Snapshot


def make_adapter(snapshot: Snapshot) -> TorchAdapter:
    """None of Ax's usual transforms is used: winsorising alone would ruin an emulator."""
    experiment, names = snapshot.experiment, snapshot.observations.names
    arms = [key for level in snapshot.observations.every_level for key in level.arms]
    data = experiment.lookup_data().filter(metric_names=names)
    frame = data.full_df
    is_fitted = pd.MultiIndex.from_frame(frame[["trial_index", "arm_name"]]).isin(arms)
    return TorchAdapter(
        experiment=experiment,
        data=type(data)(df=frame[is_fitted & np.isfinite(frame["mean"])]),
        generator=EmulatorGenerator(snapshot),
        transforms=[Derelativize, UnitCube],
        expand_model_space=False,
    )


class UnitCube(Transform):
    """From parameters to the emulator's features, and the level if there is one."""

    @property
    def snapshot(self) -> Snapshot:
        assert self.adapter is not None and isinstance(self.adapter.generator, EmulatorGenerator)
        return self.adapter.generator.snapshot

    @property
    def space(self) -> Space:
        return self.snapshot.space

    @property
    def names(self) -> list[str]:
        """With a look-alike for "&", which Ax's overview takes for two interacting parameters."""
        names = self.space.feature_names + self.space.level_names
        return [name.replace("&", "\N{FULLWIDTH AMPERSAND}") for name in names]

    def transform_search_space(self, search_space: SearchSpace) -> SearchSpace:
        """Ax allows constraints on linear scales only, so they stay linear."""
        constraints, axes = [], dict(zip(self.space.names, self.space.domain.axes, strict=True))
        for weights, bound, equality in self.space.domain.constraints:
            terms = [(n, w, axes[n]) for n, w in zip(axes, weights.tolist(), strict=True) if w]
            total = " + ".join(f"{w * (axis.high - axis.low)!r} * {n}" for n, w, axis in terms)
            rest = bound - sum(w * axis.low for _, w, axis in terms)
            key, sign = ("equality", "==") if equality else ("inequality", "<=")
            constraints.append(ParameterConstraint(**{key: f"{total} {sign} {rest!r}"}))
        features = [RangeParameter(name, ParameterType.FLOAT, 0.0, 1.0) for name in self.names]
        return SearchSpace(features, constraints)

    def transform_observation_features(
        self, observation_features: list[ObservationFeatures]
    ) -> list[ObservationFeatures]:
        rows = self._features([features.parameters for features in observation_features])
        needed = self.space.search_space.top_level_parameters.keys() & self.space.names
        for features, row in zip(observation_features, rows.to_dict("records"), strict=True):
            given = features.parameters.keys() | self.space.level_names
            is_whole = needed <= given  # else Ax holds these fixed, and the rest must stay free
            features.parameters = {
                name: value
                for (name, value), owner in zip(row.items(), self._owners, strict=True)
                if (is_whole or owner in given) and not np.isnan(value)
            }
        return observation_features

    def untransform_observation_features(
        self, observation_features: list[ObservationFeatures]
    ) -> list[ObservationFeatures]:
        for features in observation_features:
            features.parameters = self._parameters(features.parameters)
        return observation_features

    def _parameters(self, features: Mapping[str, Any]) -> dict[str, Any]:
        """A run's own parameters, to the last digit; or those that some of the features fix."""
        row = np.array([features.get(name, np.nan) for name in self.names], float)
        if (found := self._runs.get(row.tobytes())) is not None:
            return dict(found)
        space, width = self.space, self.space.domain.width
        point = space.domain.decode(np.nan_to_num(row[None, :width]))[0]
        top = 0 if space.fidelity is None else len(space.fidelity.levels) - 1
        parameters = space.parameters(point, round(np.nan_to_num(row[-1], nan=1.0) * top))
        if not np.isnan(row[:width]).any():
            return parameters
        given = compress(self._owners, ~np.isnan(row))
        return {name: parameters[name] for name in given if name in parameters}

    @cached_property
    def _owners(self) -> list[str]:
        """For each feature, its parameter."""
        widths = [axis.width for axis in self.space.domain.axes]
        return np.repeat(self.space.names, widths).tolist() + self.space.level_names

    @cached_property
    def _runs(self) -> dict[bytes, dict[str, Any]]:
        """The parameters of each arm, by the bytes of its features."""
        arms = self.snapshot.experiment.arms_by_name.values()
        backfill = self.space.search_space.backfill_values()
        rows = [{**backfill, **arm.parameters} for arm in arms]
        return dict(zip((f.tobytes() for f in self._features(rows).to_numpy()), rows, strict=True))

    def transform_experiment_data(self, experiment_data: ExperimentData) -> ExperimentData:
        arms = experiment_data.arm_data
        features = self._features(arms.to_dict("records")).set_index(arms.index)
        features["metadata"] = arms["metadata"]
        return ExperimentData(arm_data=features, observation_data=experiment_data.observation_data)

    def _features(self, rows: Sequence[Any]) -> pd.DataFrame:
        features = self.space.domain.encode(self.space.points(rows))
        if (fidelity := self.space.fidelity) is not None:
            levels = self.space.places(rows) / (len(fidelity.levels) - 1)
            features = np.column_stack([features, levels])
        return pd.DataFrame(features, columns=self.names)


class EmulatorSurrogate(Surrogate):
    """The snapshot's emulator, with its outputs in the order of Ax's datasets."""

    def __init__(self, snapshot: Snapshot, datasets: Sequence[SupervisedDataset]) -> None:
        super().__init__()
        self.snapshot, self.datasets = snapshot, list(datasets)
        set_outcomes(self, [name for dataset in datasets for name in dataset.outcome_names])

    @cached_property
    def model(self) -> Emulator:
        metrics, names = (
            self.snapshot.experiment.signature_to_metric,
            self.snapshot.observations.names,
        )
        order = [names.index(metrics[s].name if s in metrics else s) for s in self.outcomes]
        return self.snapshot.emulator.subset_output(order)

    @property
    def training_data(self) -> list[SupervisedDataset]:
        return self.datasets


class EmulatorGenerator(BoTorchGenerator):
    """Predicts and cross-validates. Runs are proposed by the node, which needs no adapter."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__()
        self.snapshot = snapshot

    def fit(  # type: ignore[override]
        self,
        datasets: Sequence[SupervisedDataset],
        search_space_digest: SearchSpaceDigest,
        **_: Any,
    ) -> None:
        self.emulation, self.digest = (
            EmulatorSurrogate(self.snapshot, datasets),
            search_space_digest,
        )

    @property
    def surrogate(self) -> EmulatorSurrogate:
        return self.emulation

    @property
    def search_space_digest(self) -> SearchSpaceDigest:
        """A level passes for a task, so that Ax's sensitivity analysis holds it at the top."""
        if self.snapshot.space.fidelity is None:
            return self.digest
        level = len(self.digest.feature_names) - 1
        return replace(self.digest, task_features=[level], target_values={level: 1.0})

    def gen(self, *args: Any, **kwargs: Any) -> Any:
        """For those of Ax's analyses that optimise the emulator."""
        if self.snapshot.space.domain.pool is not None:
            raise UnsupportedError("Ax cannot optimise within a pool; ask the strategy for runs.")
        return super().gen(*args, **kwargs)

    def cross_validate(
        self,
        datasets: Sequence[SupervisedDataset],
        X_test: Tensor,
        search_space_digest: SearchSpaceDigest,
        use_posterior_predictive: bool = False,
    ) -> tuple[Tensor, Tensor]:
        """Leaving out one run is closed form; any other fold is a refit."""
        model = self.surrogate.model
        same = torch.cdist(X_test, self._runs, p=torch.inf) < 1e-12
        sizes = zip(self.surrogate.datasets, datasets, strict=True)
        if (same.sum(1) == 1).all() and all(len(a.X) - len(b.X) <= 1 for a, b in sizes):
            mean, sd = (field[same.int().argmax(1)] for field in self._left_out[:2])
            if mean.isnan().any():
                full = model.moments(X_test)
                mean, sd = mean.where(~mean.isnan(), full.mean), sd.where(~mean.isnan(), full.sd)
            return mean, torch.diag_embed(sd**2)
        found = [
            self._refit(dataset).moments(X_test, use_posterior_predictive) for dataset in datasets
        ]
        mean, sd = (torch.cat([pair[i] for pair in found], dim=1) for i in (0, 1))
        return mean, torch.diag_embed(sd**2)

    def _refit(self, data: SupervisedDataset) -> Emulator:
        model, metrics = self.surrogate.model, self.snapshot.experiment.signature_to_metric
        names = [metrics[s].name if s in metrics else s for s in data.outcome_names]
        options = self.snapshot.tracker.settings.emulator_options_for(names)
        if not isinstance(model, LevelEmulator) or self.snapshot.space.fidelity is None:
            return fit_emulator(data.X, data.Y, model.bounds, Yvar=data.Yvar, **options)
        X, Y, count = data.X.numpy(), data.Y.numpy(), len(model.labels)
        levels = [
            LevelRuns(X[rows, :-1], Y[rows], None if data.Yvar is None else data.Yvar.numpy()[rows])
            for rows in (X[:, -1] == place / (count - 1) for place in range(count))
        ]
        smoothness = self.snapshot.level_planner.smoothness(count)
        return fit_levels(levels, options, None, smoothness, model.labels)

    @cached_property
    def _models(self) -> dict[tuple[float, ...], Emulator]:
        """The emulator of each level, by the feature that asks for it, if any."""
        model = self.surrogate.model
        if not isinstance(model, LevelEmulator) or self.snapshot.space.fidelity is None:
            return {(): model}
        top = len(model.labels) - 1
        return {(place / top,): model.level(place) for place in (*model.cheaper, top)}

    @cached_property
    def _runs(self) -> Tensor:
        return torch.cat(
            [
                torch.cat([model.X, model.X.new_tensor(level).expand(len(model.X), -1)], dim=1)
                for level, model in self._models.items()
            ]
        )

    @cached_property
    def _left_out(self) -> Prediction:
        found = [model.leave_one_out() for model in self._models.values()]
        return Prediction(*map(torch.cat, zip(*found, strict=True)))
