"""What holds for everything public: its docstring, its spelling of outputs, and its errors."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys

import pandas as pd
import pytest
import torch

import ax_mice
from ax_mice import InputError, Study, acquisition, analysis

WHOLE = ["Calibration", "Study", "Predictor", "Emulator", "EmulatorRegressor", "Process", "View"]
SUBCLASSED = {"Criterion": ["scorer", "forward"], "Goal": ["score"]}
RECEIVED = [
    "Calibration",
    "Predictor",
    "Emulator",
    "Estimate",
    "Process",
    "Projection",
    "Reading",
    "View",
]


def public():
    for module in (ax_mice, acquisition, analysis):
        for name in module.__all__:
            if callable(found := getattr(module, name)):
                yield name, found
            for member in dir(found) if name in WHOLE else SUBCLASSED.get(name, []):
                value = inspect.getattr_static(found, member)
                value = getattr(value, "fget", None) or getattr(value, "__func__", value)
                home = getattr(value, "__module__", None) or ""
                if member[0] != "_" and inspect.isfunction(value) and home.startswith("ax_mice"):
                    yield f"{name}.{member}", getattr(found, member)


PUBLIC = dict(public())


@pytest.mark.parametrize("name", PUBLIC)
def test_it_documents_its_arguments_and_its_result(name):
    found = PUBLIC[name]
    text = inspect.cleandoc(found.__doc__ or "")
    assert text
    is_class = inspect.isclass(found)
    if not callable(found) or name in RECEIVED or is_class and issubclass(found, Exception):
        return
    signature = inspect.signature(found)
    section = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    listed = ", ".join(re.findall(r"^    \**([\w, *]+):", section, re.MULTILINE))
    wanted = {argument for argument in signature.parameters if argument not in ("self", "_")}
    assert wanted - set(listed.split(", ")) == set()
    if not is_class and signature.return_annotation not in (None, "None"):
        assert "\nReturns:\n" in text


@pytest.mark.manual
@pytest.mark.parametrize(
    "name", [n for n, found in PUBLIC.items() if ">>>" in (found.__doc__ or "")]
)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize(
    "module, name, now",
    [
        ("emulator.process", "Process", acquisition.Process),
        ("emulator.kriging", "Projection", acquisition.Projection),
        ("emulator.errors", "InputError", InputError),
        ("acquisition.goal", "Goal", acquisition.Goal),
        ("study.predictor", "Predictor", ax_mice.Predictor),
    ],
)
def test_what_the_docs_of_0_1_named_is_where_it_was(module, name, now):
    assert getattr(importlib.import_module(f"ax_mice.{module}"), name) is now


def test_whatever_takes_one_spelling_of_outputs_takes_the_other():
    """Both at once is refused before anything else is looked at, so no other argument is needed."""
    takers = {
        name: found
        for name, found in PUBLIC.items()
        if callable(found) and name not in RECEIVED and not inspect.isabstract(found)
        if not (inspect.isclass(found) and issubclass(found, Exception))
        if {"output", "outputs"} & inspect.signature(found).parameters.keys()
    }
    assert len(takers) > 20
    for found in (*takers.values(), ax_mice.generation_strategy, ax_mice.generation_node):
        with pytest.raises(InputError, match="two names for one argument"):
            found(output="a", outputs=["a"])


def test_the_two_spellings_give_the_same_answers(make_client, advance):
    def simulate(p):
        return {"sum": p["a"] + p["b"], "product": p["a"] * p["b"]}

    options = {"criterion": "targeted", "criterion_options": {"level": 0.3, "outputs": ["product"]}}
    advance(client := make_client(outputs=["sum", "product"], **options), simulate, 8)
    study = Study(client)
    assert study.quantile(0.5) == study.quantile(0.5, outputs=["product"])
    assert study.quantile(0.5, outputs="sum").value == pytest.approx(1, abs=0.02)
    by_name = study.sobol_indices(output="sum", count=256)
    pd.testing.assert_frame_equal(by_name, study.sobol_indices(outputs=["sum"], count=256))
    x = torch.tensor([[[0.3, 0.4]]])
    scores = [
        acquisition.EI(study.emulator, **given)(x) for given in ({"output": 1}, {"outputs": [1]})
    ]
    assert scores[0] == scores[1] != acquisition.EI(study.emulator)(x)
    with pytest.raises(InputError, match="one output at a time"):
        study.contour(0.3, outputs=["sum", "product"])
    made = ax_mice.emulate(simulate, {"a": (0, 1), "b": (0, 1)}, 3, output="sum", progress=False)
    assert made.outputs == ["sum"]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: ax_mice.Command("solver input.dat"),
        lambda: ax_mice.Command(["echo"], retries=-1),
        lambda: ax_mice.SimulatorRunner(42),
        lambda: ax_mice.SimulatorRunner(abs, executor="slurm"),
        lambda: ax_mice.read_table("."),
        lambda: ax_mice.storage_config(42),
        lambda: ax_mice.storage_config("mysql://host/name"),
    ],
)
def test_every_part_raises_input_error(mistake):
    with pytest.raises(InputError):
        mistake()


def test_errors_can_be_raised_without_torch():
    code = "import sys, ax_mice; ax_mice.InputError; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
