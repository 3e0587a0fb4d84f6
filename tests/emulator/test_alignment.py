"""Fields are matched by their labels. xarray's own selection is the independent answer."""

import datetime as dt

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from ax_mice import InputError
from ax_mice.answers.field_arrays import as_given
from ax_mice.emulator import FieldRuns
from ax_mice.emulator.fields.observed import ObservedField
from ax_mice.reading.field import Field

DAYS = pd.date_range("2021-02-25", periods=5)
INDEXES = {
    "names": pd.Index(["north", "mid", "south", "east", "west"]),
    "stations": pd.Index([104, 17, 55, 3, 80]),
    "falling": pd.Index(np.linspace(40, -40, 5)),
    "days": DAYS,
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
    "tenths": pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta(np.arange(5) * 100, "ms"),
    "months": pd.period_range("2020-11", periods=5, freq="M"),
    "weeks": pd.period_range("2020-11-04", periods=5, freq="W"),
    "360 days": xr.date_range("0001-02-27", periods=5, calendar="360_day", use_cftime=True),
}


def grid_of(*runs):
    return FieldRuns([Field.of(run) for run in runs])


def placed(run, other):
    return grid_of(run).grid.place(Field.of(other))


def observed_at(run, seen, sd=1.0):
    """The run's values at the measured places, and the measured ones."""
    runs, observed = grid_of(run), ObservedField.of("y", *ObservedField.of("y", seen, sd).to_json())
    is_seen = ~np.isnan(observed.field.known)
    places = observed._places(runs.grid, is_seen)
    return np.interp(places, np.arange(runs.Y.size), runs.Y[0]), observed.field.values[is_seen]


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.lists(st.sampled_from(list(INDEXES)), min_size=1, max_size=3), st.integers(0, 999))
def test_any_order_of_dimensions_and_of_places_is_the_same_field(kinds, seed):
    rng, dims = np.random.default_rng(seed), list("abc"[: len(kinds)])
    coordinates = {dim: INDEXES[kind] for dim, kind in zip(dims, kinds, strict=True)}
    run = xr.DataArray(rng.random([5] * len(dims)), coordinates, dims)
    mixed = run.isel({dim: rng.permutation(5) for dim in dims}).transpose(*rng.permutation(dims))
    np.testing.assert_array_equal(grid_of(run, mixed).Y, [run.values.ravel()] * 2)
    part = mixed.isel({dim: slice(rng.integers(1, 5)) for dim in dims})
    np.testing.assert_allclose(*observed_at(run, part))
    np.testing.assert_array_equal(ObservedField.of("y", part, run + 1).sd, part + 1)
    again = xr.DataArray(as_given(Field.from_json(Field.of(run).to_json())))
    assert all(list(again.indexes[dim]) == list(run.indexes[dim]) for dim in dims)


MAP = xr.DataArray(np.arange(9.0).reshape(3, 3), {"lat": [0.1, 0.2, 0.3], "lon": [0, 5, 10]})
WELLS = xr.DataArray([1.0, 2, 3], {"well": ["north", "mid", "south"]})
MONTHS = pd.Series(np.arange(5.0), INDEXES["months"])
NO_LEAP = xr.date_range("2020-02-27", periods=4, calendar="noleap", use_cftime=True)


@pytest.mark.parametrize(
    ("run", "seen"),
    [
        (MAP, MAP.to_pandas().rename_axis(index=None, columns=None).T),
        (MAP, MAP.assign_coords(lat=MAP.lat.astype("f4"))),
        (MAP, MAP.rename(lat="latitude").T),
        (MAP, MAP.values),
        (WELLS, {"south": 3, "north": 1}),
        (WELLS, pd.Series([1, 2, 3])),
        (pd.Series([1.0, 2, 3], [104, 17, 55]), pd.Series([3, 1], ["55", "104"])),
        (MONTHS, pd.Series([2, 3], [dt.date(2021, 1, 15), dt.date(2021, 2, 28)])),
        (MONTHS, {"axis": ["2021-01", "2020-12"], "values": [2, 1]}),
        (MONTHS.to_timestamp(how="end"), MONTHS[2:]),
        (pd.Series(range(4), NO_LEAP), pd.Series([2, 3], pd.date_range("2020-03-01", periods=2))),
        (pd.Series(range(5), DAYS), pd.Series([0.5], [DAYS[0].timestamp() + 43_200])),
        (pd.Series(range(5), INDEXES["zoned"]), pd.Series([1], ["2021-02-25T23:00Z"])),
        (pd.Series(range(5), INDEXES["tenths"]), pd.Series([3, 4], INDEXES["tenths"][3:])),
    ],
)
def test_a_measurement_finds_its_place(run, seen):
    np.testing.assert_allclose(*observed_at(run, seen))


@pytest.mark.parametrize(
    ("run", "seen", "said"),
    [
        (WELLS, {"south": 3, "west": 1}, "'west', which cannot be matched to well 'north'"),
        (WELLS, [1, 2], ".2,. and no labels, for 3"),
        (MAP, MAP.assign_coords(lon=[0, 5, 11]), "lon 11, which"),
        (MAP, MAP.drop_vars(["lat", "lon"]).rename(lat="u", lon="v"), "'u', 'v'.*'lat', 'lon'"),
        (MAP, MAP[0], "shape .3,.*'lat', 'lon'"),
        (MONTHS, pd.Series([1, 2], pd.period_range("2021", periods=2, freq="Y")), "periods of"),
        (MONTHS, MONTHS.set_axis(MONTHS.index + 1), "at 2021-04-01, but .* 2020-11-01 to"),
        (pd.Series(range(5), DAYS), MONTHS[3:], "2021-02-01, which is no one date"),
        (pd.Series(range(4), NO_LEAP), pd.Series([1], [dt.date(2020, 2, 29)]), "2020-02-29"),
    ],
)
def test_one_that_has_none_is_refused_by_its_labels(run, seen, said):
    with pytest.raises(InputError, match=said):
        observed_at(run, seen)


def test_a_time_zone_on_one_side_alone_is_told_of():
    with pytest.warns(UserWarning, match="Europe/Berlin and the other none"):
        observed_at(pd.Series(range(5), DAYS), pd.Series([1], INDEXES["zoned"][1:2]))


def test_standard_deviations_broadcast_by_name_and_must_cover_the_values():
    by_latitude = xr.DataArray([3.0, 2, 1], {"lat": [0.3, 0.2, 0.1]})
    assert ObservedField.of("y", MAP, by_latitude).sd.T.tolist() == [[1, 2, 3]] * 3
    curve = pd.Series([1.0, 2, 3], [0.5, 7, 9])
    assert ObservedField.of("y", curve, pd.Series([4, 5, 6])).sd.tolist() == [4, 5, 6]
    ignored = pd.Series([1, 1e30, 1], curve.index)  # and no fill value
    assert ObservedField.of("y", curve, ignored).sd.tolist() == [1, 1e30, 1]
    with pytest.raises(InputError, match="at 9, which .* standard deviation"):
        ObservedField.of("y", curve, pd.Series([4, 5, 6], [0.5, 7, 8]))


def test_runs_share_out_their_names_and_dates():
    runs = grid_of(WELLS[:2], WELLS[:0:-1])
    np.testing.assert_array_equal(runs.Y, [[1, 2, np.nan], [np.nan, 2, 3]])
    runs = grid_of(MONTHS[:4], MONTHS[:0:-1])
    np.testing.assert_allclose(runs.Y, [[0, 1, 2, 3, np.nan], [np.nan, 1, 2, 3, 4]])
    assert not runs.grid.is_stretched and not grid_of(WELLS).grid.is_curve


def test_a_map_is_stretched_only_if_the_runs_are():
    wider = MAP.assign_coords(lon=[0, 6, 12])
    np.testing.assert_array_equal(grid_of(MAP, wider[:, ::-1]).Y[1], MAP.values.ravel())
    np.testing.assert_allclose(placed(MAP, wider), wider.interp(lon=MAP.lon).values.ravel())
    graded = MAP.assign_coords(lon=[0, 5, 12])
    np.testing.assert_array_equal(grid_of(MAP, graded).Y[1], MAP.values.ravel())
    shifted = MAP.assign_coords(lon=[5, 10, 15])
    expected = shifted.reindex(lon=MAP.lon).values.ravel()
    np.testing.assert_array_equal(grid_of(MAP, shifted).Y[1], expected)
    stations = pd.Series([1.0, 2, 3], [104, 17, 55])
    assert "at 56, which" in grid_of(stations, stations.rename({55: 56})).misfits[1]


@pytest.mark.parametrize(
    "fill", [1e30, -1e30, np.float32(1e30), 9.969209968386869e36, np.float32(1e20), -9999, -999.25]
)
def test_a_fill_value_is_missing(fill):
    field = Field.of([20, fill, 21, 25])
    assert field.fills == (fill,) and field.mean == pytest.approx(22) and field.values[1] == fill
    assert np.isnan(grid_of(field).Y[0, 1])


@pytest.mark.parametrize(
    "values",
    [[1e30, 2e30, 2.5431e30], [1e15, 1e18, 1e20], [0, 1e20, 0], [-999, -700, 0], [1, 2, 3.7123e45]],
)
def test_a_large_value_need_not_be_a_fill(values):
    assert Field.of(values).fills == ()


def test_dates_of_two_kinds_are_refused():
    days = [cftime.DatetimeNoLeap(2000, 1, 1), dt.datetime(2000, 1, 2)]
    with pytest.raises(InputError, match="differ in their calendar"):
        Field.of(pd.Series([1, 2], days))
