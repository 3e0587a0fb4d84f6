"""What each of Slurm's job states means for a run that has left no result."""

from enum import Enum
from math import inf

GONE = "unknown to Slurm"  # as every job is, some minutes after its end, where accounting is off


class Fate(Enum):
    ALIVE = "it runs, or will: wait"
    EXITED = "it ended by itself: its folder says how"
    LOST = "the scheduler ended it: submit it again"
    FAILED = "it asked too much of its job, and would again"


_STATES = {
    Fate.ALIVE: (
        "PENDING RUNNING SUSPENDED COMPLETING CONFIGURING EXPEDITING POWER_UP_NODE REQUEUED "
        "REQUEUE_FED REQUEUE_HOLD RESIZING RESV_DEL_HOLD SIGNALING SPECIAL_EXIT STAGE_OUT STOPPED "
        "UPDATE_DB"
    ),
    Fate.EXITED: "COMPLETED FAILED",
    Fate.LOST: (
        "BOOT_FAIL CANCELLED DEADLINE LAUNCH_FAILED NODE_FAIL PREEMPTED RECONFIG_FAIL REVOKED"
    ),
    Fate.FAILED: "OUT_OF_MEMORY TIMEOUT",
}
FATES = {state: fate for fate, states in _STATES.items() for state in states.split()}


def fate_of(state: str) -> Fate:
    """A state that a later Slurm adds is taken to be alive, so that no run is started twice."""
    return Fate.EXITED if state == GONE else FATES.get(state, Fate.ALIVE)


def failure_of(state: str, minutes: float) -> str:
    """The reason that is stored, for a state whose fate is `FAILED`."""
    if state == "TIMEOUT":
        limit = f" of {minutes:g} min" if minutes < inf else ", which is its partition's"
        return (
            f"The run reached its job's time limit{limit}. Raise the executor's `timeout_min`, or "
            "`time` under [slurm]."
        )
    return "The run passed its job's limit on memory. Raise `mem_gb`, or `mem` under [slurm]."
