import os

import pytest

from ax_mice.benchmark.durability import FAULTS, disturb


@pytest.mark.manual
def test_kills_and_ctrl_c_lose_no_run_on_sqlite():
    found = disturb({"kill": 3, "interrupt": 1, "worker": 1}, seed=0)
    assert {fault: found[fault] for fault in FAULTS} == dict.fromkeys(FAULTS, 0)


@pytest.mark.manual
def test_kills_and_a_restart_lose_no_run_on_postgres(postgres):
    restart = os.environ["AX_MICE_TEST_POSTGRES_RESTART"]
    found = disturb({"kill": 1, "restart": 1}, seed=1, url=postgres, restart=restart)
    assert {fault: found[fault] for fault in FAULTS} == dict.fromkeys(FAULTS, 0)
