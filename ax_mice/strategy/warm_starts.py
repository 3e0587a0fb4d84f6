"""What a generator run keeps of its fit, so that any process starts the next one alike."""

import json
from collections.abc import Iterator
from typing import Any

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment

METADATA_KEY = "ax_mice"  # in the `gen_metadata` of a run that the emulator chose
_DROPPED = json.dumps(None)


def as_metadata(digest: str, state: dict[str, Any]) -> dict[str, Any]:
    return {METADATA_KEY: {"data": digest, "state": json.dumps(state)}}


def latest_warm_start(experiment: Experiment, digest: str) -> dict[str, Any] | None:
    """The state of the latest fit to other runs than those of `digest`."""
    others = (kept for _, kept in _newest_first(experiment) if kept["data"] != digest)
    return next((json.loads(kept["state"]) for kept in others), None)


def drop_spent_warm_starts(experiment: Experiment) -> list[BaseTrial]:
    """Keep the two that `latest_warm_start` can still give. Returns the trials that changed."""
    needed: set[str] = set()
    changed = []
    for trial, kept in _newest_first(experiment):
        if len(needed) < 2 and kept["data"] not in needed:
            needed.add(kept["data"])
        elif kept["state"] != _DROPPED:
            kept["state"] = _DROPPED
            changed.append(trial)
    return changed


def _newest_first(experiment: Experiment) -> Iterator[tuple[BaseTrial, dict[str, str]]]:
    for trial in reversed(experiment.trials.values()):
        for run in trial.generator_runs:
            if kept := (run.gen_metadata or {}).get(METADATA_KEY):
                yield trial, kept
