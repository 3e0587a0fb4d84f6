import io
import sys

import pandas as pd
import pytest

from ax_mice.cli import main


@pytest.fixture
def ax_mice(tmp_path, monkeypatch, capfd):
    """Run a command. Gives its table or, if it is to fail, its one line of error; or its text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments, fails=False, text=False):
        capfd.readouterr()
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as leaving:
            code = leaving.code
        out, run.err = capfd.readouterr()
        assert bool(code) == fails, run.err
        if text:
            return out
        if fails:
            assert (out, run.err.count("\n")) == ("", 1)
            return run.err
        return pd.read_csv(io.StringIO(out), float_precision="round_trip") if out else None

    return run
