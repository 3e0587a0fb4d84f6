from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from ax_mice.benchmark.__main__ import main
from ax_mice.benchmark.papers import sampling
from ax_mice.benchmark.papers.catalogue import PAPERS
from ax_mice.benchmark.papers.experiment import Claim


@pytest.mark.parametrize("paper", PAPERS.values(), ids=list(PAPERS))
def test_every_claim_is_about_designs_that_are_run(paper):
    designs = {e.name: {design.name for design in e.designs} for e in paper.experiments}
    for claim in paper.claims:
        for problem in claim.problems:
            assert {*claim.better, *claim.worse} <= designs[problem]


def test_a_claim_needs_every_better_design_to_win():
    values = {"a": [1, 1], "b": [3, 3], "c": [2, 2], "mixed": [0, 3]}
    assert Claim("", [], ["a"], ["b", "c"]).judge(values, np.mean) == (0.5, True, 1)
    assert Claim("", [], ["a", "b"], ["c"]).judge(values, np.mean) == (1.5, False, 0)
    assert Claim("", [], ["b", "c"]).judge(values, np.mean) == (1.5, False, 0)
    assert Claim("", [], ["a", "c"], ["c", "b"], paired=True).judge(values, np.mean)[1]
    support = Claim("", [], ["mixed"], ["c"]).judge(values, np.mean)[2]
    assert support == pytest.approx(0.75, abs=0.05)


def test_a_study_from_two_runs_passes_from_fixed_to_fitted_scales_and_improves():
    experiment = replace(PAPERS["mice"].experiments[0], budget=40)
    curve = experiment.study(experiment.designs[2], seed=0)["curve"]
    assert (curve[0][0], curve[-1][0]) == (2, 40)
    assert curve[-1][1] < curve[0][1] / 2


def test_batches_stop_at_the_budget():
    experiment = replace(PAPERS["ese_loo"].experiments[0], budget=16)
    curve = experiment.study(experiment.designs[1], seed=0)["curve"]
    assert [runs for runs, _ in curve] == [6, 10, 14, 16]


@pytest.mark.manual
def test_the_command_prints_claims_and_draws_curves(tmp_path, capsys):
    assert main(["papers", "--quick", "--papers", "eigf", "--results", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "| The Latin hypercube is the worst | six_hump_camel |" in printed
    held, failed = printed.count("| reproduced | "), printed.count("| not reproduced here | ")
    assert f"| **all** | {held + failed} | {held} |" in printed
    assert (tmp_path / "papers-eigf.png").read_bytes().startswith(b"\x89PNG")


def test_the_pools_give_latin_hypercubes_that_beat_a_random_one():
    rng, probe = np.random.default_rng(0), sampling.grid(900, 2, None)
    draws = [sampling.latin_hypercube, sampling.best_maximin, sampling.best_minimax]
    designs = [draw(10, 2, rng) for draw in draws]
    assert all((np.arange(10) == np.sort((U * 10).astype(int), 0).T).all() for U in designs)
    assert np.argmax([pdist(U).min() for U in designs]) == 1
    assert np.argmin([cdist(probe, U).min(1).max() for U in designs]) == 2


@pytest.mark.manual
def test_the_defaults_are_compared_in_pairs(tmp_path, capsys):
    assert main(["defaults", "--quick", "--seeds", "2", "--results", str(tmp_path)]) == 0
    row = capsys.readouterr().out.splitlines()[4].split(" | ")
    assert row[:2] == ["| `alm`", "without"] and row[-1] == "1 |"
    without, with_it, ratio = map(float, row[2:5])
    assert ratio == pytest.approx(with_it / without, abs=0.02) and without != with_it
