import inspect

import numpy as np
import pytest
from scipy.stats import norm

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.fidelity.ladders import LADDERS
from ax_mice.benchmark.ladders import gains
from ax_mice.benchmark.scores import crps
from ax_mice.benchmark.simulators import programs, report
from ax_mice.benchmark.simulators.catalogue import SET_ASIDE, problems


@pytest.mark.parametrize("z", [0.0, 0.7, -2.5])
def test_the_crps_of_a_normal_is_its_closed_form(z):
    expected = 3 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    found = crps(*np.array([[1 + 3 * z], [1], *np.c_[norm.interval(0.95, 1, 3),]]))
    assert found == pytest.approx(expected, rel=2e-3)


def test_the_crps_of_a_lopsided_interval_is_that_of_its_draws():
    z = np.random.default_rng(0).normal(size=(2, 400_000))
    a, b = z * np.where(z < 0, 1, 4) / norm.ppf(0.975)
    expected = abs(a - 0.5).mean() - abs(a - b).mean() / 2
    assert crps(*np.array([[0.5], [0], [-1], [4]])) == pytest.approx(expected, rel=0.01)


def test_each_range_belongs_to_the_argument_in_its_place():
    for name, (program, ranges) in programs.PROGRAMS.items():
        listed = inspect.getsource(program).partition("\ndef ")[0]
        arguments = inspect.getfullargspec(program).args[1:]
        places = [listed.index(f"{argument}=(") for argument in arguments]
        assert places == sorted(places) and len(arguments) in (0, len(ranges)), name


def test_every_other_added_simulator_is_set_aside():
    names = list(programs.PROGRAMS)
    assert tuple(sorted(names[names.index("battery_capacity") + 1 :])[::2]) == SET_ASIDE


def test_a_gentle_discharge_gives_the_cells_rated_capacity_and_a_harsh_one_collapses():
    X = np.array([[2, -13, -13.5, 0.335, 0.26], [16, -13, -13.5, 0.2, 0.2]])
    gentle, harsh = programs.run("battery_capacity", X)
    assert gentle == pytest.approx(5, rel=0.03) and harsh < 1


def test_single_studies_that_went_badly_are_counted():
    def cells(*errors):
        fields = {"crps": 1.0, "coverage": 0.9, "estimate": 0.1}
        return {seed: fields | {"error": error} for seed, error in enumerate(errors)}

    found = {"auto": cells(0.1, 0.2), "fixed": cells(0.3, 0.9), "fixed_plain": cells(0.3, 0.3)}
    found["waves"] = {}
    found["fixed"][1]["coverage"] = 0.5
    chosen = [problem for problem in problems(print) if problem.name == "water_ph"]
    text = report.tables({(method, "water_ph"): c for method, c in found.items()}, chosen)
    assert text.startswith("Set aside") and "Development" not in text
    assert "| water_ph (4) | 0.15 | 0.6 | 0.3 |" in text
    assert "≥ 0.88 | 2 of 2 | 1 of 2 | 2 of 2 |" in text
    assert "worst simulator | 0.9 | 0.7 | 0.9 |" in text and "study | 0.9 | 0.5 | 0.9 |" in text
    assert "its own estimate | 1 of 2 | 2 | water_ph |" in text
    assert "`fixed_plain` | 1 of 2 | 3 | water_ph |" in text


def test_the_quick_benchmark_runs_a_real_simulator(tmp_path, capsys):
    assert main(["simulators", "--quick", "--results", str(tmp_path)]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "flame_no (4)" in line]
    errors = [float(cell) for cell in row.strip("| ").split(" | ")[1:]]
    assert len(set(errors)) == 4 and max(errors) < 1
    assert not (tmp_path / "environments").exists()


@pytest.mark.manual
def test_with_many_inputs_waves_and_a_linear_model_are_measured_too(tmp_path, capsys):
    chosen = ["--methods", "waves", "linear", "--runs-per-input", "3"]
    assert main(["simulators", "--many", "--quick", *chosen, "--results", str(tmp_path)]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "rates (30)" in line]
    waves, linear = map(float, row.strip("| ").split(" | ")[1:])
    assert 0 < waves < linear < 1


def test_a_coarse_level_is_near_its_simulator_and_not_the_same():
    for name in ("flame_no", "battery_capacity"):
        bounds = np.array(programs.PROGRAMS[name][1]).T
        X = np.random.default_rng(0).uniform(*bounds, (12, bounds.shape[1]))
        fine, coarse = (programs.run(name, X, level) for level in (False, True))
        assert 0.7 < np.corrcoef(fine, coarse)[0, 1] < 1 - 1e-6


@pytest.mark.manual
def test_the_quick_ladder_is_run_with_its_coarse_level_and_without(tmp_path, capsys):
    assert main(["ladders", "--quick", "--results", str(tmp_path)]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if "flame_no" in line)
    alone, levels, gain, _, coarse, top = map(float, row.split("|")[2:-1])
    assert gain == pytest.approx(alone / levels, rel=0.02) and 70 < coarse + 10 * top <= 80


def test_a_loss_is_of_two_studies_with_the_same_seed():
    def cell(error, coverage=1.0):
        return {"error": error, "coverage": coverage, "runs": [9, 3]}

    cells = {LADDERS[0]: [[cell(1.0, 0.8), cell(0.6)], [None, cell(0.2)]]}
    assert gains(cells).endswith("| 2 | 1 | 0.8 | 3 |\n")
