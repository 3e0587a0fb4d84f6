"""One study in a database.

Ax's own saving writes a trial's status and its data in separate transactions, so a crash can
leave a completed trial with no data. This writes the same rows, with Ax's encoder, in one.
"""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import sqlalchemy as sql
from ax.api.client import Client
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.parameter import Parameter
from ax.core.search_space import SearchSpace
from ax.exceptions.core import AxParameterWarning
from ax.storage.json_store.encoder import object_to_json
from ax.storage.sqa_store.db import Base
from ax.storage.sqa_store.sqa_classes import (
    SQAData,
    SQAExperiment,
    SQAGenerationStrategy,
    SQAGeneratorRun,
    SQAMetric,
    SQAParameter,
    SQAParameterConstraint,
    SQATrial,
)
from sqlalchemy.orm import Session

from ax_mice.errors import InputError
from ax_mice.runners.dispatcher import DEFAULT_FOLDER
from ax_mice.strategy.ax_private import experiment_of, strategy_of
from ax_mice.strategy.configure import node_of
from ax_mice.strategy.constraints import constraint_texts
from ax_mice.strategy.node import EmulationNode
from ax_mice.strategy.outputs import direction_sought, is_implied, optimization_config
from ax_mice.strategy.settings import Settings
from ax_mice.strategy.warm_starts import drop_spent_warm_starts
from ax_mice.study.launch import Launch
from ax_mice.study.storage.database import Database, Storage
from ax_mice.study.storage.encoding import Bundle
from ax_mice.study.storage.fits import StoredFit
from ax_mice.study.study import Study

DEFAULT_NAME = "study"
FORMAT = 1
PROPERTY = "ax_mice"  # in the experiment's properties: the format, and the latest driver
NAMED = "ax_mice_outputs_are_named"  # there too, and true unless they are all that runs give

Constrained = tuple[SearchSpace, Sequence[str] | None]  # and the constraints that Ax cannot hold

_CHANGING = ("status", "failed_reason", "run_metadata", "time_run_started", "time_completed")


class Store:
    """The study called `name` in a database."""

    def __init__(self, storage: Storage, name: str) -> None:
        self.database, self.name = Database(storage), name
        bundle = Bundle()
        self._encoder, self._decoder = bundle.encoder, bundle.decoder
        self._stamp = {"format": FORMAT, "driver": uuid.uuid4().hex}
        self._stamped = False
        self.has_named_outputs = False  # `settings` reads it, and the first `save` writes it

    def claim(self) -> None:
        """Become the study's only driver."""
        self.database.claim(self.name)
        self.database.create_tables()

    @property
    def folder(self) -> Path:
        """Where the runs' folders go by default."""
        path = self.database.path
        return Path(DEFAULT_FOLDER) if path is None else path.with_name(f"{path.stem}.runs")

    @property
    def again(self) -> Callable[[Client], AbstractContextManager[Store]]:
        """Opens the study once more, after `close`, to add runs to a copy of it."""
        return partial(_caught_up, self.database.url, self.name)

    def close(self) -> None:
        self.database.close()

    def load(self) -> Client | None:
        """The stored study in a client that is not tied to the database, if there is one."""
        if not self.database.has_tables():
            return None
        with warnings.catch_warnings(action="ignore", category=AxParameterWarning):
            return self.database.transact(self._load, write=False)

    def settings(self) -> Settings | None:
        """The stored study's options, if there is one. Its runs are not read."""
        if not self.database.has_tables():
            return None
        query = (
            sql.select(SQAGenerationStrategy.nodes, SQAExperiment.properties)
            .join(SQAExperiment, SQAExperiment.id == SQAGenerationStrategy.experiment_id)
            .where(SQAExperiment.name == self.name)
        )
        row = self.database.transact(lambda session: session.execute(query).first(), write=False)
        nodes, properties = row or (None, None)
        self.has_named_outputs = (properties or {}).get(NAMED, False)
        ours = (node for node in nodes or () if node["__type"] == EmulationNode.__name__)
        return next((Settings.from_json(node["settings"]) for node in ours), None)

    def keep_fit_of(self, client: Client) -> None:
        """Let the study find its answering fit here, and leave a new one, also after `close`."""
        if (node := node_of(client)) is not None:
            node.tracker.shelf = StoredFit(self.database.url, self.name)

    def names(self) -> list[str]:
        """All the studies in the database."""
        if not self.database.has_tables():
            return []
        query = sql.select(SQAExperiment.name).order_by(SQAExperiment.id)
        return self.database.transact(lambda session: list(session.scalars(query)), write=False)

    def save(
        self,
        client: Client,
        trials: Iterable[BaseTrial] = (),
        setup: bool = False,
        space: bool = False,
    ) -> None:
        """Write new or changed trials with their data, all or nothing.

        Args:
            client: The study.
            trials: Its trials that have changed.
            setup: Write its outputs and strategy too. The first call must.
            space: Write its search space too, which has changed.
        """
        trials, experiment = list(trials), experiment_of(client)
        assert experiment is not None
        spent = drop_spent_warm_starts(experiment)
        self.database.transact(
            lambda session: self._save(session, client, trials, spent, setup, space)
        )
        self._stamped = True

    def changes(self, stored: Constrained, given: Constrained) -> list[str]:
        """What differs between two search spaces, in words."""
        # Compare like with like: storage has its own way to write, say, a constraint.
        with warnings.catch_warnings(action="ignore", category=AxParameterWarning):
            read = self._decoder.search_space_from_sqa(*self._encoder.search_space_to_sqa(given[0]))
        assert read is not None
        old, new = stored[0].parameters, read.parameters
        changes = [f"{name!r} is missing" for name in old if name not in new]
        changes += [f"{name!r} is new" for name in new if name not in old]
        changes += [
            f"{old[name]} has become {new[name]}"
            for name in old
            if name in new and self._fields(old[name]) != self._fields(new[name])
        ]
        before, after = constraint_texts(*stored), constraint_texts(read, given[1])
        if {"".join(text.split()) for text in before} != {"".join(text.split()) for text in after}:
            changes.append(f"the constraints {before} have become {after}")
        return changes

    def _fields(self, parameter: Parameter) -> list[object]:
        """Ax's own equality takes the bounds 1e-9 and 2e-9 for the same."""
        row = self._encoder.parameter_to_sqa(parameter)
        names = set(row.__table__.columns.keys()) - {"id", "backfill_value"}
        return [getattr(row, name) for name in sorted(names)]

    def _load(self, session: Session) -> Client | None:
        query = sql.select(SQAExperiment).filter_by(name=self.name)
        row = session.scalars(query).unique().one_or_none()
        if row is None:
            return None
        if (row.properties or {}).get(PROPERTY, {}).get("format", FORMAT) > FORMAT:
            raise InputError("This study was stored by a newer ax_mice; upgrade to open it.")
        client, experiment = Client(), self._decoder.experiment_from_sqa(row)
        client.set_experiment(experiment)
        if row.generation_strategy is not None:
            client.set_generation_strategy(
                self._decoder.generation_strategy_from_sqa(row.generation_strategy, experiment)
            )
        if (
            (node := node_of(client))
            and node.settings.outputs
            and PROPERTY in (row.properties or {})
        ):
            _aim_objective(experiment, node.settings)
        return client

    def _save(
        self,
        session: Session,
        client: Client,
        trials: Sequence[BaseTrial],
        spent: Sequence[BaseTrial],
        setup: bool,
        space: bool,
    ) -> None:
        experiment = experiment_of(client)
        assert experiment is not None
        head = sql.select(SQAExperiment.id, SQAExperiment.properties).filter_by(name=self.name)
        if (found := session.execute(head).one_or_none()) is None:
            row = self._encoder.experiment_to_sqa(experiment)
            row.trials, row.data = [], []  # They are written below, as later ones will be.
            session.add(row)
            session.flush()
            found = session.execute(head).one()
        key, properties = found
        if (properties or {}).get(PROPERTY) != self._stamp:
            if self._stamped:  # Someone took the study while the connection was down.
                raise self.database.taken(self.name)
            stamped = {**(properties or {}), PROPERTY: self._stamp, NAMED: self.has_named_outputs}
            session.execute(sql.update(SQAExperiment).filter_by(id=key).values(properties=stamped))
        if space:
            for kind in (SQAParameterConstraint, SQAParameter):
                session.execute(sql.delete(kind).filter_by(experiment_id=key))
            parameters, constraints = self._encoder.search_space_to_sqa(experiment.search_space)
            for part in (*parameters, *constraints):
                _insert(session, part, key)
        if setup:
            self._save_setup(session, key, client, experiment)
        for trial in trials:
            self._save_trial(session, key, trial)
        for trial in spent:
            _save_generation_metadata(session, key, trial)

    def _save_setup(
        self, session: Session, key: int, client: Client, experiment: Experiment
    ) -> None:
        encoder, config = self._encoder, experiment.optimization_config
        metrics = encoder.optimization_config_to_sqa(config, experiment.metrics)
        metrics += map(encoder.metric_to_sqa, experiment.tracking_metrics)
        session.execute(sql.delete(SQAMetric).filter_by(experiment_id=key))
        for metric in metrics:
            _insert(session, metric, key)
        current = strategy_of(client)
        assert current is not None
        strategy = encoder.generation_strategy_to_sqa(current, key)
        values = {name: getattr(strategy, name) for name in ("name", "nodes", "curr_node_name")}
        update = sql.update(SQAGenerationStrategy).filter_by(experiment_id=key).values(values)
        if not _count(session, update):
            session.add(SQAGenerationStrategy(experiment_id=key, steps=[], curr_index=-1, **values))

    def _save_trial(self, session: Session, key: int, trial: BaseTrial) -> None:
        row = self._encoder.trial_to_sqa(trial)
        values = {name: getattr(row, name) for name in _CHANGING}
        update = sql.update(SQATrial).filter_by(experiment_id=key, index=trial.index).values(values)
        if _count(session, update):
            session.execute(
                sql.delete(SQAData).filter_by(experiment_id=key, trial_index=trial.index)
            )
        else:
            row.experiment_id = key
            session.add(row)
        if not trial.status.is_running and not (results := trial.lookup_data()).empty:
            data = self._encoder.data_to_sqa(results, trial.index, timestamp=0)
            _insert(session, data, key)


@contextmanager
def _caught_up(url: sql.URL, name: str, copy: Client) -> Iterator[Store]:
    """The claimed store, with the trials that the `copy` has added, finished or withdrawn."""
    with closing(Store(url, name)) as store:
        store.claim()
        stored, own = store.load(), experiment_of(copy)
        if stored is None or store.settings() is None:
            raise InputError(f"The study {name!r} is no longer in {store.database}.")
        theirs = experiment_of(stored)
        assert theirs is not None and own is not None
        if not all(_follows(own.trials.get(i), trial) for i, trial in theirs.trials.items()):
            raise InputError(
                f"The study {name!r} in {store.database} has runs that this copy lacks. Open it "
                "again with load_study."
            )
        statuses = {index: trial.status for index, trial in theirs.trials.items()}
        store.save(copy, [t for index, t in own.trials.items() if t.status != statuses.get(index)])
        yield store


def _follows(own: BaseTrial | None, stored: BaseTrial) -> bool:
    """Whether a copy's trial is the stored one, as it is or further on."""
    if own is None or own.arms != stored.arms:
        return False
    return own.status == stored.status or stored.status.is_running or own.status.is_abandoned


def _save_generation_metadata(session: Session, key: int, trial: BaseTrial) -> None:
    query = (
        sql.select(SQAGeneratorRun.id)
        .join(SQATrial, SQATrial.id == SQAGeneratorRun.trial_id)
        .where(SQATrial.experiment_id == key, SQATrial.index == trial.index)
        .order_by(SQAGeneratorRun.id)
    )
    for row, run in zip(session.scalars(query).all(), trial.generator_runs, strict=False):
        metadata = object_to_json(run.gen_metadata)
        session.execute(sql.update(SQAGeneratorRun).filter_by(id=row).values(gen_metadata=metadata))


def _aim_objective(experiment: Experiment, settings: Settings) -> None:
    """A study stored with a nominal objective gets that of the extreme which it seeks."""
    outputs = settings.outputs or []
    nominal = replace(settings, criterion="auto", criterion_options={})
    if direction_sought(settings, outputs) and is_implied(experiment, nominal):
        experiment.optimization_config = optimization_config(experiment, settings, outputs)


def _insert(
    session: Session,
    row: Base,
    experiment: int,
) -> None:
    """Add a row anew, under an id of the database's choosing."""
    row.id, row.experiment_id = None, experiment  # type: ignore[attr-defined]
    session.add(row)


def _count(session: Session, update: sql.Update) -> int:
    return session.connection().execute(update).rowcount


def load_study(storage: Storage, name: str = DEFAULT_NAME) -> Study:
    """A copy of a stored study as it is now. A driver may be running it meanwhile.

    Args:
        storage: A SQLite path or a PostgreSQL URL.
        name: The study's name, as given to `emulate`.

    Returns:
        The study. Its fit is kept in `storage` if it can be. Only `confirm` writes more back.

    Raises:
        InputError: If `storage` holds no study of that name.
        StorageError: If the database cannot be read.
    """
    with closing(Store(storage, name)) as store:
        if (client := store.load()) is None:
            others = f"It holds {names}." if (names := store.names()) else "Run the study first."
            raise InputError(f"There is no study {name!r} in {store.database}. {others}")
        store.keep_fit_of(client)
    study = Study(client)
    study._launch = Launch(folder=store.folder, storage=store.again)
    return study
