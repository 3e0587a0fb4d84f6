import json

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.special import j0

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.fidelity import battery, tsunami
from ax_mice.benchmark.fidelity.ladders import LADDERS
from ax_mice.benchmark.fidelity.methods import fixed_sizes


def test_the_tsunami_solver_converges_to_the_exact_wave():
    """In open water, η(r, t) = ∫ η̂(k) cos(ckt) J₀(kr) k dk, for the source's transform η̂."""
    s, k = np.linspace(0, tsunami.RADIUS, 300), np.linspace(0, 2.5, 2500)[:, None]
    source = np.cos(np.pi / 2 * s / tsunami.RADIUS) ** 2
    spectrum = trapezoid(source * j0(k * s) * s, s)[:, None] * j0(k * np.hypot(80 - 31, 80 - 47))
    errors = []
    for spacing in (4.0, 2.0):
        times, record = tsunami.gauge_record(31.0, 47.0, spacing)
        exact = trapezoid(spectrum * np.cos(tsunami.SPEED * k * times) * k, k, axis=0)
        errors.append(abs(record - exact).max() / exact.max())
    assert errors[1] < min(0.1, errors[0] / 2)


def test_the_battery_models_close_in_on_the_rated_energy():
    pytest.importorskip("pybammsolvers")
    inputs = {"current": 2.5, "temperature": 298.0, "log_diffusivity": -14.4, "transference": 0.26}
    spm, spme, dfn = (battery.energy(model, **inputs) for model in battery.MODELS)
    assert dfn == pytest.approx(5 * 3.63, rel=0.05)  # Ah times nominal volts
    assert abs(spme - dfn) < abs(spm - dfn) / 5


@pytest.mark.parametrize(
    "ladder", [ladder for ladder in LADDERS if ladder.costs], ids=lambda ladder: ladder.name
)
def test_the_peers_spend_the_same_budget(ladder):
    sizes = fixed_sizes(ladder.costs, ladder.budget)
    assert 0.95 * ladder.budget < np.dot(sizes, ladder.costs) <= ladder.budget
    assert sizes == sorted(sizes, reverse=True)


def test_the_quick_benchmark_sets_the_top_level_alone_beside_the_default(tmp_path, capsys):
    arguments = ["fidelity", "--quick", "--results", str(tmp_path), "--problems", "example_1"]
    assert main([*arguments, "--methods", "auto", "single_mice"]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = {line.split(" | ")[0]: line.split(" | ")[1:] for line in lines}
    auto, absent, alone = rows["| example_1 (1)"][:3]
    ratio = float(rows["| over `auto`, least"][2])
    assert absent == "–" and ratio == pytest.approx(float(alone) / float(auto), rel=0.02)
    studied = json.loads((tmp_path / "fidelity-quick.jsonl").read_text().split("\n")[1])["result"]
    count, _, least = rows["| `auto`"][:3]
    assert count == "1" and float(least) == pytest.approx(studied["coverage"], abs=0.005)


def test_a_ladder_that_has_no_costs_yet_leaves_nothing_to_print(tmp_path, capsys):
    main(["fidelity", "--problems", "battery", "--seconds", "0", "--results", str(tmp_path)])
    assert not capsys.readouterr().out
