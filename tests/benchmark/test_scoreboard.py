import json
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.stats import norm

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.curves import programs as curve_programs
from ax_mice.benchmark.scoreboard import designs, recording, refit, report
from ax_mice.benchmark.simulators import many_inputs, programs

STORED = {design.key: design for design in designs.load(designs.FOLDER)}


def normal(mean, sd):
    return mean, *norm.interval(0.95, mean, sd)


def test_the_crps_is_the_integral_that_defines_it():
    truth, mean, sd = np.array([[0.0, 1.0, 5.0], [0.2, 2.5, 5.0], [0.5, 0.4, 2.0]])
    t = np.linspace(-20, 20, 80_001)[:, None]
    expected = trapezoid((norm.cdf(t, mean, sd) - (t >= truth)) ** 2, t, axis=0).mean()
    found = refit.scored(truth, normal(mean, sd))
    assert found["crps"] == pytest.approx(expected / truth.std(), rel=3e-3)
    assert found["error"] == pytest.approx(np.sqrt((0.2**2 + 1.5**2) / 3) / truth.std())
    assert found["coverage"] == pytest.approx(2 / 3)


def test_the_test_runs_own_noise_is_not_held_against_a_prediction():
    rng, count = np.random.default_rng(0), 20_000
    truth = rng.normal(size=count)
    runs, mean = rng.normal(truth[:, None], 0.4, (count, 4)), rng.normal(truth, 0.1)
    found = refit.scored(runs.mean(1), normal(mean, 0.1), np.full(count, 0.2))
    assert found["error"] == pytest.approx(0.1, rel=0.1)
    assert found["coverage"] == pytest.approx(0.95, abs=0.01)
    found = refit.scored_runs(runs[:2000], normal(truth[:2000], 0.4))
    assert found["run_crps"] == pytest.approx(0.4 / np.sqrt(np.pi), rel=0.1)
    assert found["run_coverage"] == pytest.approx(0.95, abs=0.015)


def test_a_curve_is_scored_up_to_its_end_against_the_spread_between_runs():
    truth = np.array([[10, 21, 30], [12, 19, np.nan]], np.float32)
    found = refit.scored(truth, normal(np.nan_to_num(truth) + 0.5, 0.1))
    assert found["error"] == pytest.approx(0.5 / np.sqrt(4 / 5)) and found["coverage"] == 0


def test_a_ceiling_that_is_predicted_exactly_is_covered_although_the_truth_is_rounded():
    truth = np.array([0.0, 0.1])
    assert refit.scored(truth.astype(np.float32), [truth] * 3)["coverage"] == 1


def test_the_summary_has_geometric_means_and_worst_cases_of_the_same_designs():
    a, b = chosen = [STORED["exact/co2_density"], STORED["exact/water_ph"]]

    def cells(errors, coverages):
        rows = zip(chosen, errors, coverages, strict=True)
        return {d.key: {"error": e, "coverage": c, "design": d.checksum} for d, e, c in rows}

    now, before = cells([0.1, 0.4], [0.8, 1.0]), cells([0.025, 0.4], [0.9, 0.96])
    text = report.tables(chosen, now, before)
    assert "| all (2) | 0.2 (×2.000) | 0.900 (0.930) |" in text
    assert f"| all (2) | 0.1 (×4.000) {a.key} | 0.800 (0.900) {a.key} |" in text
    assert "| set aside (1) | 0.4 (×1.000) | 1.000 (0.960) |" in text
    text = report.tables([a, replace(b, y=b.y + 1)], now, before)
    assert "| all (2) | 0.2 | 0.900 |" in text and f"no baseline for {b.key}." in text


def test_the_worst_estimate_is_the_most_hopeful_one_and_needs_no_baseline():
    chosen = [STORED[f"many/{name}"] for name in ("coating", "farm_yaw", "groundwater")]
    cells = {d.key: {"surprise": ratio} for d, ratio in zip(chosen, [0.1, 2.0, 0.625], strict=True)}
    means, medians, worst, counts = report.tables(chosen, cells, {}).split("## ")[2:]
    assert "| all (3) | – | – | 2 | 0 | – |" in counts
    assert "| all (3) | 0.5 |" in means and "| all (3) | 0.625 |" in medians
    assert "| all (3) | 2 many/farm_yaw |" in worst


def test_every_problem_is_stored_with_its_baseline(tmp_path):
    listed = {
        f"{r.suite}/{r.name}": r.is_set_aside for r in recording.recipes(tmp_path, ExitStack())
    }
    assert listed == {key: design.is_set_aside for key, design in STORED.items()}
    baseline = json.loads((designs.FOLDER / "baseline.json").read_text())
    assert {key: cell["design"] for key, cell in baseline.items()} == {
        key: design.checksum for key, design in STORED.items()
    }


def test_stored_runs_are_those_of_the_simulators():
    low, high = np.array(programs.PROGRAMS["flame_no"][1]).T
    ladder = STORED["levels/flame_no"]
    for U, y, coarse in [
        (ladder.test_points, ladder.truth, False),
        *((ladder.X[ladder.levels == k], ladder.y[ladder.levels == k], k == 0) for k in (0, 1)),
    ]:
        found = programs.run("flame_no", low + U[-3:] * (high - low), coarse)
        assert found == pytest.approx(y[-3:], rel=1e-4)
    low, high = np.array(many_inputs.ranges("ignition_rates")).T
    design = STORED["many/ignition_rates"]
    found = many_inputs.run("ignition_rates", low + design.X[-3:] * (high - low))
    assert found == pytest.approx(design.y[-3:], rel=1e-4)
    parameters, curve = STORED["curves/front"].runs()[-1]
    whole = curve_programs.front(*parameters.values())
    assert np.allclose([curve.index, curve], [whole.index, whole], atol=1e-6)


@pytest.mark.manual
@pytest.mark.parametrize("key", ["noisy/gene", "curves/discharge_voltage", "levels/example_1"])
def test_the_start_of_a_stored_design_predicts_its_test_runs(key):
    design = STORED[key].first(20 if "curves" in key else 40)
    cell = refit.measure(design)
    assert 0 < cell["surprise"] < 2
    assert cell["crps"] < cell["error"] < 0.7 and ("run_crps" in cell) == ("noisy" in key)


@pytest.mark.manual
def test_a_design_is_recorded_scored_and_compared(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(recording, "FORMULA_LADDERS", ["example_4"])
    command = ["scoreboard", "--designs", str(tmp_path), "--problems", "example_4"]
    assert main([*command, "--record"]) == main([*command, "--save-baseline"]) == 0
    assert "no baseline for levels/example_4" in capsys.readouterr().out
    saved = json.loads((tmp_path / "baseline.json").read_text())
    assert saved["levels/example_4"]["error"] < 0.1
    saved["levels/example_4"]["error"] *= 2
    (tmp_path / "other.json").write_text(json.dumps(saved))
    assert main([*command, "--baseline", str(tmp_path / "other.json")]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if "| example_4" in line)
    error, crps = row.split(" | ")[3:5]
    assert error.endswith("(×0.500)") and crps.endswith("(×1.000)")


def test_each_seed_splits_a_published_table_anew(tmp_path):
    rows = np.random.default_rng(0).random((50, 5))
    header = "mach,altitude_km,throttle,thrust,sfc"
    np.savetxt(tmp_path / "b777_engine.csv", rows, delimiter=",", header=header, comments="")
    words = f"--record --seeds 2 --set-aside --suites tables --data {tmp_path} --designs {tmp_path}"
    assert main(["scoreboard", *words.split()]) == 0
    a, b = designs.load(tmp_path)
    assert set(a.y) != set(b.y)
    for design in (a, b):
        assert sorted([*design.y, *design.truth]) == pytest.approx(sorted(rows[:, 4]))


def test_a_design_that_fails_is_named_and_nothing_is_saved(tmp_path):
    design = STORED["exact/co2_density"]
    replace(design, y=design.y[1:]).save(tmp_path)
    with pytest.raises(SystemExit, match="failed.*exact/co2_density"):
        main(["scoreboard", "--designs", str(tmp_path), "--save-baseline"])
    assert not (tmp_path / "baseline.json").exists()


@pytest.mark.parametrize(
    "words, message",
    [
        ("--seeds 3", "leave out --seeds"),
        ("--workers 0", "at least 1"),
        ("--record --seeds 2", "Give a folder"),
        ("--designs nowhere", "Make them with --record"),
        ("--baseline nowhere.json", "Make it with --save-baseline"),
        ("--record --save-baseline", "scores nothing"),
        ("--suites noisy --problems thin_film", "Unknown problem"),
    ],
)
def test_what_cannot_be_done_is_refused(words, message, capsys):
    with pytest.raises(SystemExit):
        main(["scoreboard", *words.split()])
    assert message in capsys.readouterr().err


@pytest.mark.manual
def test_single_studies_are_counted_on_new_designs(tmp_path, capsys):
    assert main(["trust", "--quick", "--results", str(tmp_path)]) == 0
    cell = json.loads((tmp_path / "trust-quick.jsonl").read_text())["result"]
    row = capsys.readouterr().out.splitlines()[2].split(" | ")
    assert row[:2] == ["| `curves`", "1"] and row[3] == f"{cell['coverage']:.3g}"
    assert row[5] == f"{cell['surprise']:.3g}"


def test_trust_names_each_study_that_fell_short_once(tmp_path, capsys):
    studies = [(0.95, 1.0), (0.5, 1.0), (0.95, 3.0)]
    key = {"suite": "curves", "problem": "epidemic"}
    records = (
        {"key": key | {"seed": seed}, "result": {"coverage": c, "surprise": s, "in_range": True}}
        for seed, (c, s) in enumerate(studies)
    )
    (tmp_path / "trust.jsonl").write_text("\n".join(map(json.dumps, records)))
    main(["trust", "--seconds", "0", "--results", str(tmp_path)])
    assert capsys.readouterr().out.strip().splitlines()[-3:] == [
        "| --- | --- | --- | --- | --- |",
        "| `curves` | epidemic | 1 | 0.5 | 1 |",
        "| `curves` | epidemic | 2 | 0.95 | 3 |",
    ]
