"""Equalities, nonlinear constraints, and a stored study whose inputs change."""

import warnings

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ax_mice
from ax_mice import ExtrapolationWarning, InputError, Study, StudyWarning, emulate
from ax_mice.reading.formula import comparisons, evaluated, linear
from ax_mice.strategy.configure import node_of

CUBE, QUIET = dict.fromkeys("abcd", (0, 1)), {"seed": 0, "progress": False}
SQUARE, MIXTURE = {"a": (0, 1), "b": (0, 1)}, dict.fromkeys("abc", (0, 1))
RULES = ["a + b + c == 1", "a * d + b**2 <= 0.2"]


def simulate(p):
    return np.sin(3 * p["a"]) + p["b"] ** 2 + p.get("d", 0) + p.get("speed", 0) ** 2


def never(p):
    pytest.fail("No run may be made.")


def sampled(inputs, constraints, count=2000):
    client = Client()
    client.configure_experiment(ax_mice.study.inputs.parameter_configs(inputs))
    ax_mice.configure(client, "y", constraints=constraints)
    node = node_of(client)
    return node.snapshot(node.experiment).space.domain.sample(count, np.random.default_rng(1)).T


def test_both_kinds_hold_in_every_run_and_are_stored(storage):
    emulate(simulate, CUBE, 10, constraints=RULES, storage=storage, **QUIET)
    study = ax_mice.load_study(storage)
    study.client.get_next_trials(2)
    a, b, c, d = study.runs[[*CUBE]].to_numpy().T
    assert (
        len(a) == 12 and np.allclose(a + b + c, 1, 0, 1e-9) and (a * d + b**2 <= 0.2 + 1e-12).all()
    )
    respelt = ["c + b + a = 1", "a*d + b**2 <= 0.2"]
    assert (
        len(emulate(simulate, CUBE, 11, constraints=respelt, storage=storage, **QUIET).runs) == 11
    )
    with pytest.raises(InputError, match="the constraints .* have become .*amend=True"):
        emulate(never, CUBE, 12, constraints=RULES[:1], storage=storage, **QUIET)


def test_what_cannot_hold_a_constraint_says_so(tmp_path):
    study = emulate(simulate, CUBE, 6, constraints=RULES, **QUIET)
    study.save_emulator(tmp_path / "e.npz")
    with pytest.warns(
        ExtrapolationWarning, match="on a, b, c; row 0 breaks the constraint on a, d, b"
    ):
        ax_mice.load_emulator(tmp_path / "e.npz").predict(dict.fromkeys("abcd", 0.9))
    with pytest.warns(StudyWarning, match="Ax cannot hold"):
        study.save_for_ax(tmp_path / "plain.json")


@pytest.mark.parametrize("radius", [0.5, 0.01])
def test_a_disc_is_sampled_evenly_however_small(radius):
    a, b = sampled(SQUARE, f"(a - 0.5)^2 + (b - 0.5)^2 <= {radius**2}") - 0.5
    assert len(np.unique(a)) == 2000
    assert stats.kstest((a**2 + b**2) / radius**2, "uniform").statistic < 0.05
    assert stats.kstest(np.arctan2(a, b), "uniform", (-np.pi, 2 * np.pi)).statistic < 0.05


def test_two_islands_keep_their_proportions():
    a, _ = sampled(SQUARE, "min((a-0.2)**2 + (b-0.2)**2, ((a-0.8)**2 + (b-0.8)**2) / 3) <= 0.001")
    assert (a > 0.5).mean() == pytest.approx(0.75, abs=0.04)


def test_curved_equalities_logs_derived_inputs_and_odd_names():
    a, b, c = sampled(MIXTURE, ["a**2 + b**2 + c**2 == 0.5", "a + b + c == 1"], 200)
    assert np.allclose(a**2 + b**2 + c**2, 0.5, 0, 1e-9) and np.allclose(a + b + c, 1, 0, 1e-9)
    assert min(map(np.ptp, (a, b, c))) > 0.6
    inputs = {"gamma": {"bounds": [1e-9, 1e-6], "log": True}, "flow rate": (0, 5), "n": 2.0}
    gamma, flow = sampled(inputs, ["1e-7 <= gamma * flow rate * n <= 2e-7"])
    assert 0.5e-7 <= (gamma * flow).min() < (gamma * flow).max() <= 1e-7
    assert (np.add(*sampled({**SQUARE, "sum": {"expression": "a + b"}}, "sum <= 0.5")) <= 0.5).all()
    whole = dict.fromkeys("ab", {"bounds": [0, 3], "type": "int"})
    assert np.subtract(*sampled(whole, "a < b")).max() == -1


def test_a_design_moves_along_a_curved_equality():
    runs = emulate(simulate, SQUARE, 9, constraints="a * b == 0.25", **QUIET).runs
    assert np.allclose(runs["a"] * runs["b"], 0.25, 0, 1e-9) and np.ptp(runs["a"]) > 0.6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').mkdir('made') <= 1", "may hold only inputs"),
        ("a.real <= 1", "may hold only inputs"),
        ("a <= 9**9**9**9 * -1", "leave no room"),
        ("a + bb <= 1", "'bb' is no input. Did you mean 'b'"),
        ("a + b", "needs <=, >= or =="),
        ("a != b", "needs <=, >= or =="),
        ("a + <= 1", "Cannot read"),
        ("a <= 1 # and b <= 0", "Cannot read"),
        ("-" * 900 + "a <= 1", "too many operations|Cannot read"),
        ("sqrt(a, b) <= 1", "of one number"),
        ("1 <= 2", "names no input"),
        ("kind * a <= 1", "Take 'kind' out"),
        ("a + b == 3", "No point within the bounds"),
        ("a * b >= 2", "leave no room"),
        ("a**2 + b**2 == -1", "leave no room"),
        ("(a - 0.5)**2 + (b - 0.5)**2 <= 1e-12", "too little to sample"),
        (3, "A constraint is a text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_constraint_is_refused_before_any_run(text, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        emulate(never, {**SQUARE, "kind": ["x", "y"]}, 5, constraints=[text], **QUIET)
    assert not list(tmp_path.iterdir())


def test_one_point_is_no_region():
    with pytest.raises(InputError, match="only one point"):
        emulate(never, SQUARE, 5, constraints="a + b <= 0", **QUIET)


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("-{} / 4".format, inner)
    ),
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(FORMULAS)
def test_a_formula_means_what_it_does_in_python(text):
    values = {"a": 0.37, "b": -1.9}
    (parsed,), expected = comparisons(f"{text} <= 0", values), eval(text, dict(values))
    assert evaluated(parsed.excess, values) == pytest.approx(expected, abs=1e-9)
    if line := linear(parsed.excess):
        assert sum(w * values.get(name, 1) for name, w in line.items()) == pytest.approx(
            expected, abs=1e-9
        )


@pytest.mark.parametrize("decimals", [2, 3])
def test_rounded_tables_meet_an_equality(decimals):
    table = pd.DataFrame(
        np.random.default_rng(0).dirichlet([1, 1, 1], 40), columns=[*MIXTURE]
    ).round(decimals)
    pool = table[abs(table.sum(axis=1) - 1) > 1e-6]
    earlier = table[:5].assign(y=[simulate(p) for p in table[:5].to_dict("records")])
    with warnings.catch_warnings(action="error", category=UserWarning):
        study = emulate(
            simulate, MIXTURE, 4, constraints=RULES[0], pool=pool, runs=earlier, **QUIET
        )
        assert len(study.runs[5:].merge(pool)) == 4 and len(study.predict(table)) == 40
        assert len(study.propagate(table).samples) == 40
    with pytest.warns(ExtrapolationWarning):
        study.predict({"a": 0.3, "b": 0.3, "c": 0.3})


def test_configure_gives_ax_what_it_can_hold(make_client, tmp_path):
    client = make_client(CUBE)
    for _ in range(2):
        ax_mice.configure(client, "y", constraints=RULES)
    client.save_to_json_file(str(tmp_path / "c.json"))
    loaded = Client.load_from_json_file(str(tmp_path / "c.json"))
    (held,) = node_of(loaded).experiment.search_space.parameter_constraints
    assert held.is_equality and node_of(loaded).settings.constraints == RULES[1:]
    assert Study(loaded).runs.empty


@pytest.mark.manual
def test_a_stored_study_widens_gains_an_input_and_keeps_its_runs(storage):
    options = {"storage": storage, "tolerance": 0.05, **QUIET}
    first = emulate(simulate, SQUARE, 30, constraints="a + b <= 1", **options)
    wider, count = {"a": (0, 2), "b": (0, 1), "speed": (0, 1)}, len(first.runs)
    assert "tolerance" in first.stop_reason
    for more, cause in [({}, "amend=True"), ({"amend": True}, "backfill")]:
        with pytest.raises(InputError, match=cause):
            emulate(never, wider, 30, **more, **options)
    changed = {"constraints": "a * b <= 1", **options}
    study = emulate(simulate, wider, count + 6, amend=True, backfill={"speed": 0}, **changed)
    runs, new = study.runs, study.runs[count:]
    pd.testing.assert_frame_equal(runs[:count][[*first.runs]], first.runs)
    assert (runs["speed"][:count] == 0).all() and len(new) == 6 and study.error["y"] >= 1
    assert new["a"].max() > 1 and new["speed"].max() > 0.5 and (new["a"] * new["b"] <= 1).all()
    pd.testing.assert_frame_equal(emulate(never, wider, count + 6, **changed).runs, runs)


@pytest.mark.parametrize(
    ("inputs", "backfill", "cause"),
    [
        ({"a": (0, 1), "b": (0, 1)}, None, "'kind' is missing"),
        ({**SQUARE, "kind": ["x", "z"]}, None, "has kind = 'y'"),
        (
            {**SQUARE, "a": {"bounds": [0, 3], "type": "int"}, "kind": ["x", "y"]},
            None,
            "type float",
        ),
        ({**SQUARE, "kind": ["x", "y"], "n": 3.0}, {"n": 2.0}, "no value of"),
        ({**SQUARE, "kind": ["x", "y"]}, {"m": 2.0}, "Unknown input in backfill"),
    ],
)
def test_a_change_that_would_lose_runs_is_refused(inputs, backfill, cause, tmp_path):
    options = {"storage": tmp_path / "s.db", **QUIET}
    runs = emulate(simulate, {**SQUARE, "kind": ["x", "y"]}, 4, **options).runs
    with pytest.raises(InputError, match=cause):
        emulate(never, inputs, 9, amend=True, backfill=backfill, **options)
    pd.testing.assert_frame_equal(ax_mice.load_study(tmp_path / "s.db").runs, runs)


def test_a_fixed_input_is_freed_and_earlier_runs_are_still_known(tmp_path):
    earlier = pd.DataFrame({"a": [0.1, 0.9], "b": [0.5, 0.5], "y": [1.0, 2.0]})
    options = {"storage": tmp_path / "s.db", "runs": earlier, **QUIET}
    emulate(simulate, {"a": (0, 1), "b": 0.5}, 3, **options)
    runs = emulate(
        simulate, {**SQUARE, "d": (0, 1)}, 5, amend=True, backfill={"d": 0}, **options
    ).runs
    assert len(runs) == 7 and (runs["b"][:5] == 0.5).all() and runs["b"].nunique() > 1
