"""The options of `configure`, `generation_strategy` and `emulate`, and their stored form."""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from ax_mice.emulator.errors import InputError, check_count, check_limit, check_name
from ax_mice.emulator.options import EmulatorOptions
from ax_mice.strategy.criterion_options import check_criterion, criterion_name, storable

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Settings:
    """
    Attributes:
        criterion: A name in `ax_mice.acquisition.CRITERIA`, or an acquisition class.
        criterion_options: That criterion's options; see docs/criteria.md.
        emulator_options: Those of `fit_emulator`; see docs/emulator.md.
        initial_runs: The size of the starting design, attached earlier runs included.
        pool: A DataFrame of the only rows that may be run.
        seed: Fixes the design. By default one is drawn, and stored with the study.
        outputs: The outputs that the design serves. By default, every metric with data.
        budget: The number of runs planned, which sizes the starting design.
    """

    criterion: str = "auto"
    criterion_options: Mapping[str, Any] = field(default_factory=dict)
    emulator_options: Mapping[str, Any] = field(default_factory=dict)
    initial_runs: int | None = None
    pool: pd.DataFrame | None = None
    seed: int = 0
    outputs: Sequence[str] | None = None
    budget: int | None = None

    @classmethod
    def parse(cls, **options: Any) -> "Settings":
        """Check a user's options, and put them in the form that storage gives back."""
        for name in options:
            check_name("option", name, [f.name for f in fields(cls)])
        given = {name: value for name, value in options.items() if value is not None}
        given["criterion"] = criterion_name(given.get("criterion", "auto"))
        check_count("seed", given.setdefault("seed", secrets.randbits(32)), least=0)
        for name in given.keys() & {"initial_runs", "budget"}:
            check_count(name, given[name])
            check_limit("runs", given[name])
        for name in given.keys() & {"criterion_options", "emulator_options"}:
            if not isinstance(given[name], Mapping):
                raise InputError(f"{name} must be a dict, not {given[name]!r}.")
            given[name] = dict(given[name])
        EmulatorOptions.parse(given.get("emulator_options"))
        if "outputs" in given:
            given["outputs"] = output_names(given["outputs"])
        if "pool" in given:
            given["pool"] = _pool(given["pool"])
        settings = cls.from_json(cls(**given).to_json())
        check_criterion(settings.criterion, settings.criterion_options, None, settings.outputs)
        return settings

    def to_json(self) -> str:
        stored = {"format": FORMAT, **vars(self)}
        if self.pool is not None:
            stored["pool"] = self.pool.to_dict("list")
        try:
            return json.dumps(stored, default=storable)
        except TypeError as error:
            raise InputError(f"Options must be numbers, text, lists or dicts: {error}.") from None

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        stored = json.loads(text)
        if stored.pop("format") > FORMAT:
            raise InputError("This study was saved by a newer ax_mice; upgrade to open it.")
        if stored["pool"] is not None:
            stored["pool"] = pd.DataFrame(stored["pool"])
        return cls(**stored)


def output_names(outputs: Any) -> list[str]:
    """One name or several, as a list."""
    names = list(outputs) if pd.api.types.is_list_like(outputs) else [outputs]
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"outputs must be one or more names, not {outputs!r}.")
    check_limit("outputs", len(names))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The output {twice!r} is named twice; name each once.")
    return [str(name) for name in names]


def _pool(pool: Any) -> pd.DataFrame:
    if not isinstance(pool, pd.DataFrame) or pool.empty or not pool.columns.is_unique:
        raise InputError("pool must be a DataFrame with rows, and one named column for each input.")
    check_limit("pool rows", len(pool))
    other = pool.select_dtypes(["datetime", "datetimetz", "timedelta"]).columns
    pool = pool.drop(columns=other)  # Ax has no such parameters
    return pool.astype(object).where(pool.notna(), None) if pool.isna().any(axis=None) else pool
