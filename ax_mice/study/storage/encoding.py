"""Ax's SQL encoder and decoder, made to keep every digit of an output."""

from __future__ import annotations

import json
from contextlib import closing
from functools import cached_property
from typing import Any, cast

import pandas as pd
from ax.api.configs import StorageConfig
from ax.core.data import Data
from ax.storage.metric_registry import CORE_METRIC_REGISTRY
from ax.storage.registry_bundle import RegistryBundle
from ax.storage.sqa_store.db import init_engine_and_session_factory
from ax.storage.sqa_store.decoder import Decoder
from ax.storage.sqa_store.encoder import Encoder
from ax.storage.sqa_store.sqa_classes import SQAData

from ax_mice.runners.runner import SimulatorMetric, SimulatorRunner
from ax_mice.study.storage.database import Database, Storage

_NUMERIC = ("mean", "sem")


class ExactEncoder(Encoder):
    """Ax rounds data to ten decimal places, which leaves one digit of an output near 1e-10."""

    def data_to_sqa(self, data: Data, trial_index: int | None, timestamp: int) -> SQAData:
        row = super().data_to_sqa(data, trial_index, timestamp)
        columns = json.loads(row.data_json)
        for name in _NUMERIC:
            exact = zip(columns[name].items(), data.full_df[name].tolist(), strict=True)
            columns[name] = {key: None if old is None else new for (key, old), new in exact}
        row.data_json = json.dumps(columns)
        return row


class ExactDecoder(Decoder):
    """pandas' JSON reader can be off in a number's last digits."""

    def data_from_sqa(self, data_sqa: SQAData) -> Data:
        columns = json.loads(data_sqa.data_json)
        frame = pd.DataFrame({name: list(cells.values()) for name, cells in columns.items()})
        if frame.empty:
            return super().data_from_sqa(data_sqa)
        data = Data(df=frame.astype({name: float for name in (*_NUMERIC, "step") if name in frame}))
        data.db_id = data_sqa.id
        return data


class Bundle(RegistryBundle):
    """Ax's own runners and metrics and this package's, under numbers that never change."""

    def __init__(self) -> None:
        super().__init__(
            metric_clss={**CORE_METRIC_REGISTRY, SimulatorMetric: 64230},
            runner_clss={SimulatorRunner: 64231},
        )

    @cached_property
    def encoder(self) -> Encoder:
        return ExactEncoder(self.sqa_config)

    @cached_property
    def decoder(self) -> Decoder:
        return ExactDecoder(self.sqa_config)


def storage_config(storage: Storage) -> StorageConfig:
    """Settings for `Client(storage_config=...)` and `Client.load_from_database`.

    Makes Ax's tables if they are missing. Ax holds one database connection for a whole process,
    and this points it at `storage`.

    Args:
        storage: A SQLite path or a PostgreSQL URL.
    """
    with closing(Database(storage)) as database:
        if database.path is not None:
            database.path.parent.mkdir(parents=True, exist_ok=True)
        database.create_tables()
    url = cast(Any, database.url)  # SQLAlchemy's own URL hides its password when printed.
    init_engine_and_session_factory(url=url, force_init=True, pool_pre_ping=True)
    return StorageConfig(url=url, registry_bundle=Bundle())
