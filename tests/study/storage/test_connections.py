"""Each client stays on its own database. Ax's connection is global, so each case is a process."""

import subprocess
import sys

import pytest

PRELUDE = """
import sqlite3
import ax_mice
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig, StorageConfig
from ax.storage.sqa_store import db

def ours(name):
    return ax_mice.storage_config(f"{name}.db")

def stock(name, **options):
    engine = db.create_test_engine(f"{name}.db", echo=False)
    db.create_all_tables(engine)
    return StorageConfig(url=f"sqlite:///{name}.db")

def new(config, name):
    client = Client(config)
    client.configure_experiment([RangeParameterConfig("x", (0, 1), "float")], name=name)
    ax_mice.configure(client, "y", seed=0)
    return step(client)

def step(client):
    for index, p in client.get_next_trials(1).items():
        client.complete_trial(index, {"y": p["x"]})
    return client

def check(**expected):
    for name, count in expected.items():
        ask = sqlite3.connect(f"{name}.db").execute
        assert ask("select name from experiment_v2").fetchall() == [(name,)], name
        assert ask("select count(*) from trial_v2").fetchall() == [(count,)], name
"""
CASES = {
    "a stock client first": """
s = new(stock("s"), "s")
a = new(ours("a"), "a")
t = new(stock("t"), "t")
for client in (s, a, t, s):
    step(client)
check(s=3, a=2, t=2)
""",
    "ours first": """
import copy
first, second = ours("a"), ours("b")
a, b, s = new(first, "a"), new(second, "b"), new(stock("s"), "s")
step(a), step(s), step(b), step(copy.deepcopy(a)), step(Client.load_from_database("a", first))
check(a=4, b=2, s=2)
ours("c")
c = new(StorageConfig(), "c")  # names no database, so it takes the latest
ours("d")
step(c)
stock("e")
db.init_engine_and_session_factory("sqlite:///e.db", force_init=True)
e = new(StorageConfig(), "e")
step(b), ours("a"), step(e)
check(c=2, b=3, e=2)
from ax.storage.sqa_store.load import load_experiment
assert len(load_experiment("a", ours("a").registry_bundle.sqa_config).trials) == 4
""",
}


@pytest.mark.manual
@pytest.mark.parametrize("case", CASES)
def test_no_run_goes_to_another_clients_database(case, tmp_path):
    command = [sys.executable, "-c", PRELUDE + CASES[case]]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
