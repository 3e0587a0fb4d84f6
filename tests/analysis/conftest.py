"""One small study of each kind, made when first asked for and shared by all tests."""

import logging
from functools import cache

import numpy as np
import pandas as pd
import pytest
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

import ax_mice
from ax_mice.study.storage import load_study

SQUARE = {"a": (0, 1), "b": (0, 1)}
TAG = "<script>"
LINK = "<a href='x'>%{x}</a> $k$ *m*"
IMAGE = "</script><img src=x onerror=console.error(1)>"


def wave(p):
    return np.sin(6 * p["a"]) * (1 + p["b"]) + np.cos(4 * p["b"])


def odd(p):
    if p[TAG] > 0.85:
        raise ValueError(f"diverged {IMAGE}")
    return {IMAGE: np.sin(5 * p[TAG]) + p[LINK] ** 2, "thrust, kN": 1e-10 * p[TAG] * p[LINK]}


def field(p):
    return {f"h{k}": np.sin(3 * p["a"] + k / 5) + np.cos(k / 7) * p["b"] ** 2 for k in range(24)}


def arrays(p):
    t = pd.Index(np.linspace(0, 1 + p["a"], 20), name=IMAGE)
    plate = np.outer([1, 2 * p["a"], 3], [p["b"], 1, 0, 2])
    return {TAG: pd.Series(np.exp(-p["b"] * t), t), "plate": plate, "sum": 2 * p["a"] + p["b"]}


def mixed(p):
    offset = {"steel": 0.0, "oak": 3.0, "<b>": 1.0}[p["material"]]
    return np.log10(p["rate"]) + p["a"] * p["b"] + 0.1 * p["count"] + offset + 0.2 * p["coated"]


MIXED = [
    RangeParameterConfig("rate", (1e-3, 10.0), "float", scaling="log"),
    RangeParameterConfig("a", (0.0, 1.0), "float"),
    RangeParameterConfig("b", (0.0, 1.0), "float"),
    RangeParameterConfig("count", (1, 5), "int"),
    ChoiceParameterConfig("material", ["steel", "oak", "<b>"], "str", is_ordered=False),
    ChoiceParameterConfig("coated", [False, True], "bool", is_ordered=True),
    ChoiceParameterConfig("solver", ["direct"], "str", is_ordered=False),
]

KINDS = {
    "global": dict(simulate=wave, inputs=SQUARE, budget=13),
    "odd": dict(simulate=odd, inputs={TAG: (0, 1), LINK: (0, 1)}, budget=15),
    "field": dict(simulate=field, inputs=SQUARE, budget=10, initial_runs=9),
    "arrays": dict(simulate=arrays, inputs=SQUARE, budget=9, initial_runs=9),
    "pool": dict(
        simulate=wave,
        inputs=SQUARE,
        budget=10,
        pool=pd.DataFrame(np.random.default_rng(0).random((200, 2)), columns=["a", "b"]),
    ),
    "mixed": dict(
        simulate=mixed, inputs=MIXED, constraints=["a + b <= 1"], budget=16, initial_runs=15
    ),
    "line": dict(simulate=lambda p: np.exp(np.sin(9 * p["a"])), inputs={"a": (0, 1)}, budget=8),
    "threshold": dict(
        simulate=lambda p: p["a"] ** 2 + p["b"] ** 2 + 0.05 * np.sin(7 * p["a"] * p["b"]),
        inputs=SQUARE,
        budget=14,
        criterion="contour",
        criterion_options={"levels": [0.5]},
    ),
    "fidelity": dict(
        simulate=lambda p: wave(p) + {"coarse": 0.6, "fine": 0.0}[p["mesh"]] * p["b"],
        inputs=SQUARE,
        budget=62,
        fidelity=ax_mice.Fidelity("mesh", {"coarse": 1, "fine": 8}),
    ),
}


@pytest.fixture(scope="session")
def studies(tmp_path_factory):
    """`studies(kind)` as it was run, or `studies(kind, loaded=True)` from its database."""
    folder = tmp_path_factory.mktemp("studies")

    @cache
    def get(kind, loaded=False):
        storage = folder / f"{kind}.db"
        if loaded:
            get(kind)
            return load_study(storage)
        return ax_mice.emulate(**KINDS[kind], storage=storage, seed=0, progress=False)

    return get


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def odd_names():
    """Of the study `"odd"`: two inputs and an output."""
    return TAG, LINK, IMAGE


@pytest.fixture
def ax_failures(caplog):
    """Gives what Ax has logged of analyses that failed."""
    logger = logging.getLogger("ax.analysis.analysis")
    logger.addHandler(caplog.handler)
    yield lambda: [record.getMessage() for record in caplog.records if record.name == logger.name]
    logger.removeHandler(caplog.handler)
