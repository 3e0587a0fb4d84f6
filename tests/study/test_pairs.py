"""Each pair of features works or is refused, and a study's answers agree with its own draws."""

import itertools
import warnings
import zlib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import ax_mice

FEATURES = ["noise", "known_noise", "field", "levels", "floor", "front", "crash", "constraint"]
REFUSED = {("known_noise", "field"): "standard error"}
QUICK = [("noise", "floor"), ("known_noise", "front"), ("field", "crash"), ("known_noise", "field")]
PAIRS = [
    pytest.param(pair, id="+".join(pair), marks=[] if pair in QUICK else pytest.mark.manual)
    for pair in itertools.combinations(FEATURES, 2)
]
TIMES = pd.Index(np.linspace(0, 1, 6), name="time")
DRAWS = 1000


def truth(features, a, b, time=1.0):
    y = np.sin(4 * a + time - 1) + b**2 + 1.5 * ("front" in features) * (a + 0.3 * b < 0.5)
    return np.maximum(y, 0.4) if "floor" in features else y


def study_of(features, seed):
    rng = np.random.default_rng(seed)

    def simulate(p):
        if "crash" in features and p["b"] > 0.8:
            raise RuntimeError("diverged")
        y = truth(features, p["a"], p["b"], TIMES.to_numpy())
        y = y + 0.2 * p["a"] * (p.get("mesh") == "coarse")
        y = y + 0.05 * rng.standard_normal() * bool({"noise", "known_noise"} & {*features})
        y = y.clip(0.4) if "floor" in features else y
        value = pd.Series(y, TIMES) if "field" in features else y[-1]
        result = {"y": (value, 0.05) if "known_noise" in features else value}
        return result | ({"end": y[-1]} if "field" in features else {})

    options = {"budget": 44, "initial_runs": 40, "seed": seed, "progress": False}
    if "levels" in features:
        fidelity = ax_mice.Fidelity("mesh", costs={"coarse": 1, "fine": 2})
        options |= {"fidelity": fidelity, "budget": 84, "initial_runs": [40, 20]}
    if "noise" in features:
        options["emulator_options"] = {"noise": "estimate"}
    if "constraint" in features:
        options["constraints"] = ["a + b <= 1.5"]
    return ax_mice.emulate(simulate, {"a": (0, 1), "b": (0, 1)}, **options)


def check_band(draws, mean, lower, upper):
    """A 95 % interval has at most 2.5 % of the draws beyond each end, and at least that on it."""
    slack = 1e-9 * abs(draws).max()
    for beyond, reached in [
        (draws < lower - slack, draws <= lower + slack),
        (draws > upper + slack, draws >= upper - slack),
    ]:
        assert beyond.mean() < 0.045 and reached.mean() > 0.01
    is_open = upper - lower > slack
    assert np.quantile(abs(draws.mean(0) - mean)[is_open] / draws.std(0)[is_open], 0.9) < 0.2


def check_number(study, name, rows, noise, is_cut):
    draws = study.sample(rows, DRAWS, noise=noise)[name].to_numpy()
    found = study.predict(rows, noise=noise)
    mean, lower, upper = (found[name + end].to_numpy() for end in ("", "_lower", "_upper"))
    if noise and is_cut:  # known noise that a floor cuts off lifts the runs above their mean
        mean = study.emulator.distribution(rows.to_numpy(), noise).mean[:, 0].numpy()
    check_band(draws, mean, lower, upper)

    level = float(np.quantile(draws, 0.6))
    chances = study.exceedance(rows, level, output=name, noise=noise)["value"]
    np.testing.assert_allclose(chances, (draws > level).mean(0), atol=0.06)

    whole = study.failure_probability(level, rows, output=name, noise=noise)
    assert whole.lower - 0.02 <= (draws > level).mean() <= whole.upper + 0.02
    middle = study.quantile(0.6, rows, output=name, noise=noise)
    slack = 0.05 * draws.std()
    assert middle.lower - slack <= np.quantile(draws, 0.6) <= middle.upper + slack
    samples = study.propagate(rows, outputs=name, count=2048, noise=noise).samples
    assert samples[name].mean() == pytest.approx(draws.mean(), abs=2 * slack)
    return level


@pytest.mark.manual
@pytest.mark.parametrize("features", PAIRS)
def test_the_answers_agree_with_the_draws(features, tmp_path):
    warnings.simplefilter("ignore", ax_mice.StudyWarning)
    seed = zlib.crc32("+".join(features).encode()) % 1000
    if features in REFUSED:
        with pytest.warns(ax_mice.StudyWarning, match=REFUSED[features]):
            assert not study_of(features, seed).fields
        return
    study, name = study_of(features, seed), "end" if "field" in features else "y"
    rows = pd.DataFrame(qmc.Sobol(2, seed=seed).random(128) * [1, 0.5], columns=["a", "b"])
    is_noisy = bool({"noise", "known_noise"} & {*features})

    is_cut = features == ("known_noise", "floor")
    level = [check_number(study, name, rows, noise, is_cut) for noise in {False, is_noisy}][0]
    contour = study.contour(level, 40, output=name)
    assert len(contour) and (contour[f"{name}_lower"] <= level + 1e-6).all()
    assert (level - 1e-6 <= contour[f"{name}_upper"]).all()

    found, true = study.predict(rows), truth(features, rows.a, rows.b)
    assert np.median(abs(found[name] - true)) < 0.1 * true.std()
    if "floor" in features and not is_noisy:
        assert study.sample(rows, 50)["y"].min() >= 0.4
    if "field" in features:
        field = study.predict_field("y", rows)
        draws = study.sample(rows, DRAWS)["y"].to_numpy()
        check_band(draws, *(field[key].to_numpy() for key in ("mean", "lower", "upper")))
        true = truth(features, *rows.to_numpy().T[..., None], TIMES.to_numpy())
        assert np.median(abs(field["mean"] - true)) < 0.1 * true.std()

    safe, crashing = study.success_probability({"a": [0.3, 0.3], "b": [0.2, 0.97]})
    assert safe > 0.9 and (crashing < 0.5) == ("crash" in features)

    study.save_emulator(tmp_path / "saved.npz")
    loaded = ax_mice.load_emulator(tmp_path / "saved.npz")
    pd.testing.assert_frame_equal(loaded.predict(rows), found, atol=1e-6)
    np.testing.assert_allclose(loaded.sample(rows, 5)["y"], study.sample(rows, 5)["y"], atol=1e-4)
