"""What `sbatch` makes of its options and its environment, and which of its refusals last."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ax_mice.errors import InputError

DEFAULT_MINUTES = 5  # submitit's
# What Slurm tells a job of itself. A job that it submits would take that for its own request.
_OF_THIS_JOB = re.compile(
    r"SLURM_(?!CONF|CLUSTERS$|JWT$|SACK_|TIME_FORMAT$)|SLURMD_|SRUN_|PMIX?_"
    r"|(CUDA|ROCR)_VISIBLE_DEVICES$|GPU_DEVICE_ORDINAL$|ZE_AFFINITY_MASK$"
)
# The texts of slurm_errno.c, and the reasons of job_state_reason.c, that concern one job alone.
_LASTING = re.compile(
    r"invalid|unrecognized|permission denied|not permitted|than permitted|exceeds|can ?not be "
    r"satisfied|configuration is not available|no partition specified|not supported|too long"
    r"|is not valid|mutually exclusive|unknown cluster|no cluster .* known|can't be reached now, or"
    r"|(QOS|Assoc)(Max(?!Submit|Jobs)\w*Per(Job|Node)|Min[A-Z])",
    re.I,
)
_PASSING = re.compile(r"credential|timed out|temporarily|unable to contact|try again", re.I)


def is_lasting(refusal: str) -> bool:
    """Whether the same job would always be refused so."""
    return bool(_LASTING.search(refusal)) and not _PASSING.search(refusal)


def minutes_of(parameters: Mapping[str, Any]) -> float:
    """A job's time limit: m, m:s, h:m:s, d-h, d-h:m or d-h:m:s. It is infinite if there is none."""
    given = _option(parameters, ["SBATCH_TIMELIMIT"], ["time"])
    text = str(DEFAULT_MINUTES if given is None else given).strip()
    if text.upper() in ("-1", "INFINITE", "UNLIMITED"):
        return math.inf
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        raise InputError(
            f"Slurm takes no time of {given!r}. Give minutes, or such as '1-12:00:00'."
        )
    parts = list(map(int, match[2].split(":")))
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = int(match[1] or 0) * 86400 + sum(map(math.prod, zip(parts, units, strict=False)))
    return math.ceil(seconds / 60) or math.inf


def clusters_of(parameters: Mapping[str, Any]) -> str | None:
    """One cluster's name, several with commas between them, or "all"."""
    given = _option(parameters, ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"], ["clusters", "cluster"])
    return None if given is None else str(given)


def _option(parameters: Mapping[str, Any], variables: list[str], names: list[str]) -> Any:
    """The environment overrides the script."""
    options = {**parameters, **(parameters.get("additional_parameters") or {})}
    found = [*(os.environ.get(name) or None for name in variables), *map(options.get, names)]
    return next((value for value in found if value is not None), None)


@contextmanager
def outside_any_job() -> Iterator[None]:
    """`sbatch` hands its environment on, and submitit gives it this process's."""
    names = list(filter(_OF_THIS_JOB.match, os.environ)) if "SLURM_JOB_ID" in os.environ else []
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)
