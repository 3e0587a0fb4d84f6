"""The experiments and claims of the three papers, as far as their functions are given."""

import numpy as np

from ax_mice.benchmark.papers.experiment import Claim, Design, Experiment, Paper
from ax_mice.benchmark.problems import PROBLEMS
from ax_mice.benchmark.problems.families import oscillatory

__all__ = ["PAPERS"]

HYPERCUBE = Design("LHS")


def _plain(kernel: str) -> dict:
    return {"kernel": kernel, "form": "product", "mean": "constant", "prior": False}


def _mice() -> Paper:
    """Beck and Guillas (2016), section 5."""
    designs = [
        Design("ALM-1000", "alm", {"num_candidates": 1000}),
        Design("ALC-150", "alc", {"num_candidates": 150, "num_reference": 150}),
        Design("MICE-150", "mice", {"num_candidates": 150}),
        HYPERCUBE,
    ]
    mi = Design("MI-150", "mi", {"num_candidates": 150})
    rates = [0.14, 1.69, 0.81, 1.73, 2.10, 0.42, 0.14, 1.97]
    experiments = [
        Experiment(
            problem,
            [*designs, extra],
            _plain("matern52"),
            initial_runs=2,
            budget=150,
            one_shot=(50, 75, 100, 120, 150),
            fixed_until=20 if problem.dim > 4 else 10,
        )
        for problem, extra in [
            (PROBLEMS["genz"], mi),
            (oscillatory("genz_8", rates, 0.4), mi),
            (PROBLEMS["piston"], Design("MICE-300", "mice", {"num_candidates": 300})),
        ]
    ]
    genz, three = ["genz", "genz_8"], ["ALM-1000", "ALC-150", "MICE-150"]
    rivals = ["ALM-1000", "ALC-150", "LHS"]
    claims = [
        Claim("ALM, ALC and MICE beat a Latin hypercube", genz, three, ["LHS"]),
        Claim("MI is the worst sequential design", genz, three, ["MI-150"]),
        Claim("ALM, ALC and MICE are similar", ["genz"], three),
        Claim("ALC takes the longest", ["genz"], ["ALM-1000", "MICE-150"], ["ALC-150"], "choosing"),
        Claim("MICE is the best", ["piston"], ["MICE-300"], rivals),
        Claim("MICE gains from 300 candidates", ["piston"], ["MICE-300"], ["MICE-150"]),
        Claim("ALM is the worst sequential design", ["piston"], three[1:], ["ALM-1000"]),
    ]
    return Paper("mice", experiments, claims, np.mean, seeds=10)


def _eigf() -> Paper:
    """Lam and Notz, section 4. Its second function is described but not given."""
    summaries = ("arithmetic", "geometric", "harmonic", "maximin")
    sequential = [
        Design("MSPE", "alm"),
        Design("entropy", "entropy"),
        *(Design(f"XVPE {summary}", "xvpe", {"summary": summary}) for summary in summaries),
        Design("IMSPE", "alc"),
        Design("EIGF", "eigf"),
    ]
    gaussian = Design("MSPE, Gaussian", "alm", emulator={"kernel": "squared_exponential"})
    late = [
        Design("EIGF from 15", "eigf", initial_runs=15),
        Design("XVPE arithmetic from 20", "xvpe", {"summary": "arithmetic"}, initial_runs=20),
    ]
    experiments = [
        Experiment(
            PROBLEMS[name], [*sequential, HYPERCUBE, *more], _plain("cubic"), 5, n, [n], grid=grid
        )
        for name, more, n, grid in [("six_hump_camel", [gaussian], 40, 30), ("bump", late, 30, 40)]
    ]
    camel, names = ["six_hump_camel"], [design.name for design in sequential]
    weak = ["XVPE harmonic", "XVPE maximin"]
    strong = [name for name in names if name not in weak]
    others = [*names[:-1], "LHS"]
    claims = [
        Claim("The Latin hypercube is the worst", camel, names, ["LHS"]),
        Claim("MSPE and entropy are the best", camel, names[:2], names[2:]),
        Claim("Harmonic and maximin XVPE are the worst sequential designs", camel, strong, weak),
        Claim("The cubic kernel beats the Gaussian (with MSPE)", camel, ["MSPE"], [gaussian.name]),
        Claim("EIGF from 5 runs is the best", ["bump"], ["EIGF"], [*others, late[1].name]),
        Claim("Arithmetic XVPE from 20 runs comes next", ["bump"], [late[1].name], others),
        Claim("EIGF does better from 5 runs than from 15", ["bump"], ["EIGF"], [late[0].name]),
    ]
    return Paper("eigf", experiments, claims, np.median, seeds=30)


def _ese_loo() -> Paper:
    """Mohammadi, Challenor, Williamson and Goodfellow, section 4."""
    designs = [
        Design("ESE-LOO", "ese_loo"),
        Design("ESE-LOO, 4 at a time", "ese_loo", batch=4),
        Design("MSE", "alm"),
        Design("EIGF", "eigf"),
        HYPERCUBE,
    ]
    names = ["franke", "hartmann", "friedman", "gramacy_lee", "otl", "piston"]
    experiments = [
        Experiment(p, designs, _plain("matern32"), 3 * d, 30 * d, (10 * d, 20 * d, 30 * d))
        for p, d in ((PROBLEMS[name], PROBLEMS[name].dim) for name in names)
    ]
    claims = [
        Claim(
            "ESE-LOO beats MSE and EIGF",
            ["hartmann", "gramacy_lee", "piston"],
            ["ESE-LOO"],
            ["MSE", "EIGF"],
        ),
        Claim("Batches of 4 do about as well", names, ["ESE-LOO", "ESE-LOO, 4 at a time"]),
        Claim("EIGF is the best", ["friedman", "otl"], ["EIGF"], ["ESE-LOO", "MSE"]),
        Claim(
            "EIGF is the worst", ["franke", "hartmann", "gramacy_lee"], ["ESE-LOO", "MSE"], ["EIGF"]
        ),
        Claim("MSE falls behind ESE-LOO from 5 inputs on", names[2:], ["ESE-LOO"], ["MSE"]),
    ]
    return Paper("ese_loo", experiments, claims, np.median, seeds=10)


PAPERS = {paper.name: paper for paper in (_mice(), _eigf(), _ese_loo())}
