"""Curves and fields, against the formulas that made them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.special import expit
from scipy.stats import qmc

from ax_mice import InputError, fit_emulator
from ax_mice.emulator import FieldRuns
from ax_mice.emulator.fields import landmarks
from ax_mice.emulator.fields.fit import fit_field
from ax_mice.emulator.fields.observed import implausibility
from ax_mice.emulator.fields.pilot import Pilot
from ax_mice.emulator.fitting.basis import groups_by_name
from ax_mice.reading.field import Field

T = np.linspace(0, 1, 120)
U, V = qmc.LatinHypercube(2, seed=0).random(20), qmc.Sobol(2, seed=1).random(32) * 0.9 + 0.05


def runs_of(simulate, points=U):
    return FieldRuns([Field.of(simulate(*point)) for point in points])


def scored(simulate, **options):
    runs = runs_of(simulate)
    model, state = fit_field(U, runs, options)
    truth = np.array([runs.grid.place(Field.of(simulate(*point))) for point in V])
    mean, _, lower, upper = model.predict(V)
    spread = np.sqrt(np.nanmean((truth - np.ma.masked_invalid(truth).mean(0).filled(0)) ** 2))
    held = ((lower - 1e-9 * spread <= truth) & (truth <= upper + 1e-9 * spread))[~np.isnan(truth)]
    return np.sqrt(np.nanmean(((mean - truth) / spread) ** 2)), held.mean(), model, state


def front(a, b):
    return (1 + b) * expit((T - 0.2 - 0.6 * a) * 70)


@pytest.mark.manual
def test_a_front_that_moves_is_followed_where_components_cannot():
    error, coverage, model, _ = scored(front)
    truth = np.array([front(*point) for point in V])
    plain = fit_emulator(U, [front(*point) for point in U]).predict(V).mean.numpy()
    assert error < 0.01 < 0.05 < np.sqrt(np.mean((plain - truth) ** 2) / truth.var(0).mean())
    assert coverage > 0.85 and model.mean(V).min() > -0.01
    assert error / 4 < model.error < 10 * error


@pytest.mark.manual
def test_two_pulses_are_followed_apart():
    def pulses(a, b):
        return np.exp(-(((T - 0.1 - 0.3 * a) / 0.04) ** 2)) + np.exp(
            -(((T - 0.6 - 0.3 * b) / 0.04) ** 2)
        )

    error, coverage, *_ = scored(pulses)
    assert error < 0.05 and coverage > 0.85


def test_a_curve_of_low_rank_is_left_unregistered():
    error, _, model, _ = scored(lambda a, b: a * np.sin(9 * T) + b**2 * T)
    assert error < 1e-4 and model.encoding.registration is None


def test_curves_with_their_own_steps_and_ends():
    def discharge(a, b):
        end = 1 + 2 * a
        t = end * np.sort([0, 1, *np.random.default_rng(int(1e6 * b)).random(int(80 + 50 * b))])
        return pd.Series(4 - b * t / end - (t / end) ** 6, t)

    error, _, model, _ = scored(discharge)
    assert error < 0.02
    assert model.extent(V)[:, 1] == pytest.approx(1 + 2 * V[:, 0], abs=1e-3)
    short = model.predict([[0.1, 0.5]])
    assert short.sd[0, -1] >= model.scale > 20 * short.sd[0, 10]
    assert np.isnan(model.predict([[0.1, 0.5]], past=False).mean[0, -1])


def test_a_curve_that_is_cut_off_at_random_is_not_stretched():
    def cut(a, b):
        return (b + np.exp(-(1 + a) * T))[: 120 - int(1e6 * a) % 3 * 30]

    error, *_ = scored(cut)
    assert error < 0.03


@pytest.mark.manual
@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_units_leave_no_trace(unit):
    model = fit_field(U, runs_of(lambda a, b: unit * front(a, b)), {})[0]
    found = model.predict(V)
    assert np.isfinite(found).all() and model.error < 0.02
    assert abs(found.mean / unit - [front(*point) for point in V]).max() < 0.1


def test_a_field_with_a_mask_and_a_floor():
    x, y = np.meshgrid(T[::8], T[::10], indexing="ij")

    def flood(a, b):
        return np.where(x + y < 0.3, np.nan, np.maximum(a * x + b * y - 0.3, 0))

    error, coverage, model, _ = scored(flood)
    found = model.predict(V)
    assert error < 0.1 and coverage > 0.85 and np.nanmin(found.lower) == 0
    assert (np.isnan(found.mean[0]) == (x + y < 0.3).ravel()).all()


def test_a_field_that_spans_decades_can_be_its_logarithm():
    error, _, model, _ = scored(lambda a, b: np.exp(6 * a * T[:12] * 10 - 3 * b))
    assert error < 1e-3 and model.encoding.power == 0
    with pytest.raises(InputError, match="needs a positive field"):
        scored(lambda a, b: a - T, transform="log")


def test_one_run_gives_no_confidence():
    model = fit_field(U[:1], runs_of(front, U[:1]), {})[0]
    assert model.is_flat and model.predict(V).sd.min() >= front(*U[0]).max()


def test_a_warm_start_keeps_the_form_and_a_thinned_model_its_values():
    *_, model, state = scored(front)
    again, later = fit_field(U, runs_of(front), {}, state)
    assert later["form"] == state["form"] and np.allclose(again.mean(V), model.mean(V), atol=5e-3)
    assert np.array_equal(model.at(np.array([3, 60])).mean(V), model.mean(V)[:, [3, 60]])


def test_meshes_of_other_sizes_are_interpolated_if_they_have_coordinates():
    def mesh(count):
        x = np.linspace(0, 1, count)
        return xr.DataArray(x[:, None] + 2 * x, {"x": x, "y": x})

    runs = FieldRuns([Field.of(mesh(4)), Field.of(mesh(9)), None])
    assert runs.grid.shape == (9, 9) and np.allclose(*runs.Y) and runs.rows.tolist() == [0, 1]
    bare = FieldRuns([Field.of(mesh(count).values) for count in (4, 9, 4)])
    assert bare.rows.tolist() == [0, 2]


def test_a_falling_logarithmic_axis_and_an_event():
    hertz = np.geomspace(1e5, 10, 40)
    grid = FieldRuns([Field.of(pd.Series(1.0, hertz))]).grid
    assert grid.is_logarithmic and np.allclose(grid.positions, np.linspace(0, 1, 40))
    runs = FieldRuns([Field.of(pd.Series([0, 1, 5, 6.0], [0, 1, 1, 2.0]))])
    assert np.isfinite(runs.Y).all() and runs.Y[0, [0, -1]].tolist() == pytest.approx([0, 6])


def test_landmarks_against_their_formulas():
    assert landmarks.of_change((T, expit(40 * (T - 0.43))), 2) == pytest.approx(
        0.43 + np.log([1 / 3, 3]) / 40, abs=1e-3
    )
    assert landmarks.of_turns((T, np.sin(10 * T))) == pytest.approx(
        np.pi * np.array([0.05, 0.15, 0.25]), abs=1e-4
    )


def test_the_pilots_shortcut_is_leaving_out():
    pilot, Y = Pilot(U), np.sin(3 * U) - np.sin(3 * U).mean(0)
    others = pilot.K[0, 1:] @ np.linalg.solve(pilot.K[1:, 1:], Y[1:])
    assert pilot.left_out(Y)[0] == pytest.approx(others, abs=1e-5)


@pytest.mark.parametrize("correlation", [0.0, 0.7, 1.0])
def test_the_truth_is_as_seldom_ruled_out_by_a_field_as_by_a_number(correlation):
    rng = np.random.default_rng(0)
    scores = correlation**0.5 * rng.normal(size=(20_000, 1))
    scores = scores + (1 - correlation) ** 0.5 * rng.normal(size=(20_000, 100))
    assert (implausibility(scores) > 3).mean() < 0.005
    assert implausibility(np.eye(1, 100) * 5) > 3


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    arrays.arrays(
        float,
        arrays.array_shapes(max_dims=4),
        elements=st.floats(allow_nan=False, allow_infinity=False),
    )
)
def test_a_stored_field_keeps_every_bit(values):
    values = np.insert(values, 0, 1.0, axis=0)  # fill values alone are a failed run
    assert Field.from_json(Field.of(values.T).to_json()).values.tobytes() == values.T.tobytes()


def test_outputs_are_grouped_by_their_names():
    assert groups_by_name(["tau", "gain_1", "gain_20", "t=0.5s", "t=1e-3s", "q"]) == [
        0,
        1,
        1,
        2,
        2,
        3,
    ]
    assert len(set(groups_by_name([chr(0x4E00 + k) for k in range(100)]))) == 1


def test_a_scalar_in_a_group_of_its_own_is_as_good_as_alone():
    Y = np.array([[np.exp(a - 2 * b), *front(a, b)] for a, b in U])
    beside = fit_emulator(U, Y, groups=["tau"] + ["gain"] * len(T)).predict_mean(V)[:, 0]
    assert beside.equal(fit_emulator(U, Y[:, 0]).predict_mean(V)[:, 0])
    with pytest.raises(InputError, match="groups must be 121"):
        fit_emulator(U, Y, groups=[0, 1])


@pytest.mark.manual
@pytest.mark.parametrize("seed", range(3))
def test_a_field_that_is_cut_off_has_its_mass_on_the_floor(seed):
    g = np.linspace(0, 1, 14)

    def depth(u):
        return (u[0] + 0.3 * np.sin(3 * u[1]) - 2 * (g[:, None] - 0.5) ** 2 - g * u[1]).clip(0)

    U, T = np.split(np.random.default_rng(seed).random((70, 2)), [30])
    runs, truth = (
        FieldRuns([Field.of(depth(u)) for u in U]),
        np.array([depth(u).ravel() for u in T]),
    )
    step, answer = (fit_field(U, runs, {"search": search})[0] for search in ("quick", "thorough"))
    assert (answer.mean(T) - truth).std() < (step.mean(T) - truth).std() / 3
    is_dry = (answer.paths(50)(T) == 0).mean(0)
    assert is_dry[truth == 0].mean() > 0.85 and is_dry[truth > 0.05].mean() < 0.01
