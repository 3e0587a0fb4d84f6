import pytest

from ax_mice import demo


@pytest.mark.manual
def test_the_demo_emulates_the_ignition_delay_better_than_stock_ax(capsys):
    pytest.importorskip("cantera")
    demo.main(["--runs", "24", "--test-runs", "32"])
    *_, ours, theirs = capsys.readouterr().out.splitlines()
    assert ours.startswith("ax_mice") and theirs.startswith("stock Ax")
    assert float(ours.split()[-2]) < float(theirs.split()[-2]) < 0.5


def test_too_few_runs_are_refused(capsys):
    with pytest.raises(SystemExit):
        demo.main(["--runs", "3"])
    assert "at least 10" in capsys.readouterr().err
