"""Stochastic simulators built on SimPy, GillesPy2, Mesa, msprime and Ciw, each with one output.

This file is served in an environment of its own, so it imports nothing of ax_mice, and each
function imports its own package. A docstring's first line ends with what its noise is like.
"""

import random
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

Program = Callable[..., float]
Events = Generator[Any, Any, None]
PROGRAMS: dict[str, tuple[Program, np.ndarray]] = {}


def run(name: str, U: np.ndarray, seeds: np.ndarray) -> list[float]:
    """A simulator's output at each row of the unit cube, with that row's seed."""
    program, (low, high) = PROGRAMS[name]
    rows = (low + U * (high - low)).tolist()
    return [float(program(seed, *row)) for seed, row in zip(seeds.tolist(), rows, strict=True)]


def inputs(**ranges: tuple[float, float]) -> Callable[[Program], Program]:
    """Register a simulator, with the range of each of its arguments after `seed`."""

    def register(program: Program) -> Program:
        PROGRAMS[program.__name__] = program, np.transpose(list(ranges.values()))
        return program

    return register


@inputs(arrivals=(1.0, 3.5), service=(0.6, 1.4), patience=(1.0, 10.0))
def call_centre(seed: int, arrivals: float, service: float, patience: float) -> float:
    """The mean wait for one of three agents, by SimPy: skewed, and growing with the load."""
    import simpy

    rng, env, waits = random.Random(seed), simpy.Environment(), []
    agents = simpy.Resource(env, 3)

    def caller() -> Events:
        came = env.now
        with agents.request() as turn:
            yield turn | env.timeout(rng.expovariate(1 / patience))
            waits.append(env.now - came)
            if turn.triggered:
                yield env.timeout(rng.expovariate(1 / service))

    def calls() -> Events:
        for _ in range(100):
            yield env.timeout(rng.expovariate(arrivals))
            env.process(caller())

    env.process(calls())
    env.run()
    return sum(waits) / len(waits)


@inputs(reorder=(5.0, 60.0), quantity=(10.0, 80.0), lead_time=(0.3, 2.5))
def warehouse(seed: int, reorder: float, quantity: float, lead_time: float) -> float:
    """The weekly profit of an (s, S) stock policy, by SimPy: loud where the stock runs out."""
    import simpy

    rng, env, weeks = random.Random(seed), simpy.Environment(), 30
    books = {"stock": reorder + quantity, "ordered": 0.0, "profit": 0.0}

    def delivery(amount: float) -> Events:
        yield env.timeout(rng.gammavariate(4, lead_time / 4))
        books["stock"], books["ordered"] = books["stock"] + amount, books["ordered"] - amount

    def customers() -> Events:
        while True:
            yield env.timeout(gap := rng.expovariate(8))
            wanted = rng.randint(1, 4)
            sold = min(wanted, books["stock"])
            books["profit"] += 4 * sold - 8 * (wanted - sold) - 0.6 * gap * books["stock"]
            books["stock"] -= sold
            if (position := books["stock"] + books["ordered"]) < reorder:
                books["ordered"] += (amount := reorder + quantity - position)
                books["profit"] -= 40
                env.process(delivery(amount))

    env.process(customers())
    env.run(weeks)
    return books["profit"] / weeks


def _gillespie(seed: int, start: dict[str, int], reactions: list[Any], end: float) -> Any:
    """Each species at 21 times. A reaction is its reactants, its products and its propensity."""
    import gillespy2

    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, count) for name, count in start.items()])
    for k, (taken, made, rate) in enumerate(reactions):
        model.add_reaction(gillespy2.Reaction(f"r{k}", taken, made, propensity_function=rate))
    model.timespan(np.linspace(0, end, 21))
    return gillespy2.NumPySSASolver(model=model).run(seed=seed + 1)[0]


@inputs(contact=(0.5, 3.0), immune=(0.0, 0.5))
def outbreak(seed: int, contact: float, immune: float) -> float:
    """The cases of an SIR epidemic in 150, by GillesPy2: it dies out or takes off, two humps."""
    susceptible = round(145 * (1 - immune))
    reactions = [({"S": 1, "J": 1}, {"J": 2}, f"{contact / 150} * S * J"), ({"J": 1}, {}, "J")]
    return susceptible - _gillespie(seed, {"S": susceptible, "J": 5}, reactions, 30)["S"][-1]


@inputs(on=(0.3, 3.0), off=(0.3, 3.0), synthesis=(5.0, 25.0), decay=(0.3, 1.2))
def gene(seed: int, on: float, off: float, synthesis: float, decay: float) -> float:
    """The mean count of a bursting gene's transcripts, by GillesPy2: growing with the count."""
    reactions = [
        ({"Off": 1}, {"On": 1}, f"{on} * Off"),
        ({"On": 1}, {"Off": 1}, f"{off} * On"),
        ({}, {"M": 1}, f"{synthesis} * On"),
        ({"M": 1}, {}, f"{decay} * M"),
    ]
    return _gillespie(seed, {"Off": 1, "On": 0, "M": 0}, reactions, 12)["M"].mean()


@inputs(release=(0.5, 1.0), first=(0.5, 1.1), second=(0.5, 1.1), failures=(0.0, 0.06))
def factory(seed: int, release: float, first: float, second: float, failures: float) -> float:
    """A part's mean time through two machines that break down, by SimPy: rare long stops."""
    import simpy

    rng, env, times = random.Random(seed), simpy.Environment(), []
    machines = [(simpy.Resource(env), first), (simpy.Resource(env), second)]

    def part() -> Events:
        came = env.now
        for machine, work in machines:
            with machine.request() as turn:
                yield turn
                repair = rng.expovariate(1 / 3) * (rng.random() < failures)
                yield env.timeout(rng.gammavariate(6, work / 6) + repair)
        times.append(env.now - came)

    def releases() -> Events:
        for _ in range(80):
            yield env.timeout(rng.expovariate(release))
            env.process(part())

    env.process(releases())
    env.run()
    return sum(times) / len(times)


@inputs(first=(5.0, 25.0), second=(5.0, 25.0), cooperation=(1.0, 3.0))
def toggle(seed: int, first: float, second: float, cooperation: float) -> float:
    """One protein's lead in a genetic toggle switch, by GillesPy2: loud where either may win."""
    reactions = [
        ({}, {"U": 1}, f"{first} / (1 + (V / 4) ** {cooperation})"),
        ({}, {"V": 1}, f"{second} / (1 + (U / 4) ** {cooperation})"),
        ({"U": 1}, {}, "U"),
        ({"V": 1}, {}, "V"),
    ]
    counts = _gillespie(seed, {"U": 0, "V": 0}, reactions, 8)
    return (counts["U"] - counts["V"]).mean()


@inputs(density=(0.5, 0.9), minority=(0.1, 0.5), homophily=(0.2, 0.8))
def schelling(seed: int, density: float, minority: float, homophily: float) -> float:
    """The content agents of Mesa's own model of segregation: loud where they are still moving."""
    from mesa.examples import Schelling

    model = Schelling(10, 10, density, minority, homophily, seed=seed)
    for _ in range(6):
        model.step()
    return model.happy / len(model.agents)


@inputs(size=(2e3, 2e4), fraction=(0.02, 0.5), ago=(100.0, 5e3), duration=(100.0, 2e3))
def bottleneck(seed: int, size: float, fraction: float, ago: float, duration: float) -> float:
    """The variable sites in 20 genomes after a bottleneck, by msprime: a skewed count."""
    import msprime

    history = msprime.Demography()
    history.add_population(initial_size=size)
    history.add_population_parameters_change(ago, initial_size=fraction * size)
    history.add_population_parameters_change(ago + duration, initial_size=size)
    trees = msprime.sim_ancestry(
        10, demography=history, sequence_length=5e4, recombination_rate=1e-8, random_seed=seed + 1
    )
    return msprime.sim_mutations(trees, rate=1e-8, random_seed=seed + 1).num_sites


@inputs(arrivals=(0.5, 1.5), service=(0.4, 1.2), rework=(0.0, 0.5))
def rework(seed: int, arrivals: float, service: float, rework: float) -> float:
    """The jobs that a line with little room turns away, by Ciw: none at all, or dozens."""
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(arrivals), None],
        service_distributions=[ciw.dists.Gamma(3, service / 3), ciw.dists.Exponential(2.0)],
        routing=[[0.0, 1.0], [0.0, rework]],
        number_of_servers=[1, 1],
        queue_capacities=[4, 1],
    )
    ciw.seed(seed)
    line = ciw.Simulation(network)
    line.simulate_until_max_time(80)
    return len(line.get_all_records(only=["rejection"]))
