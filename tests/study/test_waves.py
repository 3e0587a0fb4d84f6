"""`batch_size`: each wave is chosen whole, once the last has ended."""

import gc

import numpy as np
import pytest

import ax_mice
from ax_mice import InputError, SimulatorError
from ax_mice.emulator import Kriging

SQUARE = {"a": (0, 1), "b": (0, 1)}
QUICK = {"emulator_options": {"kernel": "matern52"}, "seed": 0, "progress": False}


def wave(p):
    return np.sin(4 * p["a"]) + p["b"] ** 2


def test_waves_are_stored_whole_and_resume(tmp_path):
    storage, seen = tmp_path / "s.db", []

    def simulate(p):
        seen.append(len(ax_mice.load_study(storage).runs))
        if len(seen) == 9:
            raise KeyboardInterrupt
        return wave(p)

    with pytest.raises(KeyboardInterrupt):
        ax_mice.emulate(simulate, SQUARE, 15, batch_size=6, storage=storage, **QUICK)
    runs = ax_mice.emulate(simulate, SQUARE, 15, storage=storage, progress=False).runs
    assert seen == [6] * 6 + [12] * 7 + [15] * 3
    straight = ax_mice.emulate(wave, SQUARE, 15, batch_size=6, **QUICK).runs
    np.testing.assert_allclose(runs[["a", "b"]], straight[["a", "b"]], atol=1e-6)
    np.testing.assert_allclose(np.sort(runs["a"][:6]), (np.arange(6) + 0.5) / 6, atol=1e-7)


def test_no_more_than_the_workers_run_at_once(tmp_path):
    script = f"mkdir {tmp_path}/busy && sleep 0.05 && rmdir {tmp_path}/busy && echo $0"
    solver = ax_mice.Command(["sh", "-c", script, "{{a}}"])
    runs = ax_mice.emulate(solver, SQUARE, 4, batch_size=4, folder=tmp_path, **QUICK).runs
    assert (runs["y"] == runs["a"]).all()


def test_a_wave_is_not_spent_on_a_broken_simulator(tmp_path):
    options = {"batch_size": 12, "storage": tmp_path / "s.db", **QUICK}
    with pytest.raises(SimulatorError, match="first 5 runs"):
        ax_mice.emulate(lambda p: 1 / 0, SQUARE, 12, **options)
    counts = ax_mice.emulate(wave, SQUARE, 12, **options).runs["status"].value_counts()
    assert counts.to_dict() == {"COMPLETED": 7, "FAILED": 5}


def test_with_levels_and_a_tolerance():
    fidelity = ax_mice.Fidelity("mesh", {0: 1, 1: 2})
    runs = ax_mice.emulate(wave, SQUARE, 24, batch_size=5, fidelity=fidelity, **QUICK).runs
    assert 22 < (1 + runs["mesh"]).sum() <= 24
    runs = ax_mice.emulate(wave, SQUARE, 70, batch_size=7, tolerance=0.2, **QUICK).runs
    assert len(runs) < 70 and len(runs) % 7 == 0


@pytest.mark.parametrize("size", [0, 2.5, True])
def test_a_bad_size_is_refused(size):
    with pytest.raises(InputError, match="batch_size must be a whole number"):
        ax_mice.emulate(wave, SQUARE, 5, batch_size=size)


@pytest.mark.parametrize("criterion", ["auto", "mice", "ei"])
def test_a_waves_factors_are_freed_without_the_garbage_collector(criterion, make_client, advance):
    client = make_client(
        criterion=criterion, initial_runs=6, emulator_options={"kernel": "matern52"}
    )
    advance(client, wave, 6)
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Kriging for each in gc.get_objects())
        client.get_next_trials(8)
        assert sum(type(each) is Kriging for each in gc.get_objects()) - before < 4
    finally:
        gc.enable()
