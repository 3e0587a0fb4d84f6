import numpy as np
import pandas as pd
import pytest

from ax_mice.benchmark.__main__ import main


def test_a_fold_is_scored_on_runs_that_its_fit_has_not_seen(tmp_path, capsys):
    r0, w, v5 = np.random.default_rng(0).random((3, 30))  # the output is pure noise
    pd.DataFrame({"r0": r0, "w": w, "v5": v5}).to_csv(tmp_path / "gold.csv")
    assert main(["folds", "--quick", "--data", str(tmp_path), "--results", str(tmp_path)]) == 0
    name, runs, _, error = capsys.readouterr().out.splitlines()[2].strip("| ").split(" | ")
    assert (name, runs) == ("gold_v5", "3") and float(error) > 0.1


def test_a_folder_without_tables_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["folds", "--data", str(tmp_path)])
    assert "holds none of genie.csv" in capsys.readouterr().err
