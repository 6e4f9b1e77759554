"""The cost of quality control: `solve` runs one option in memory, and checks that it did its job."""

from statistics import median

import numpy as np

import adjust
from adjust.synthetic import Simulation
from benchmarks.answers import Outcome
from benchmarks.cases import Case
from benchmarks.exceptions import Disagreement
from benchmarks.session import Measurement, Session
from benchmarks.stopwatch import Stopwatch

BLUNDERS, BLUNDER_SIZE, TRUE_SIGMA = 100, 0.015, 1e-3
# The sigmas that the three groups are given, in mm.
STATED = (1 / 3, 1.0, 3.0)


def solve(simulation: Simulation, stopwatch: Stopwatch, *, option: str = "") -> Outcome:
    observations, random = simulation.observations.copy(), np.random.default_rng(0)
    count = len(observations)
    if option == "snoop":
        # Lines away from the first and last rows of the grid, whose corners are poorly checked.
        rows = count // 10 + random.choice(count * 8 // 10, min(BLUNDERS, count // 200), replace=False)
        observations.loc[rows, "value"] += BLUNDER_SIZE * random.choice([-1, 1], len(rows))
    elif option:
        group = random.integers(len(STATED), size=count)
        observations["group"], observations["sigma [mm]"] = group, np.array(STATED)[group]
    with stopwatch.running():
        network = adjust.Network(observations, simulation.points, **simulation.settings)
        result = network.adjust(snoop=option == "snoop", variance_components=option == "variance_components")
    facts, data = result.summary, result.dataset
    if option == "snoop":
        facts["right"] = bool(not data["used"][rows].any() and facts["blunders"] <= len(rows) + 1)
    elif option:
        facts["right"] = bool(
            np.all(np.abs(data["variance_component_value"] - TRUE_SIGMA) < 3 * data["variance_component_sigma"])
        )
    return Outcome(None, facts)


def against_plain(session: Session, unknowns: int) -> tuple[float, ...]:
    """The time with snooping, and with variance components, each over that of a plain run. They take turns."""
    case, options = Case(unknowns), ("", "snoop", "variance_components")
    rounds = [
        [session.work("quality", case, option=option)[0] for option in options]
        for _ in range(3 if session.repeat else 1)
    ]
    for option, timing in zip(options, rounds[-1], strict=True):
        if not timing.facts.get("right", True):
            raise Disagreement(f"{option} did not find what was planted")
        program = f"adjust, in memory, {option.replace('_', ' ') or 'no quality control'}"
        session.measurements[program, case] = Measurement(program, case, timing)
    return tuple(median(turn[other].seconds / turn[0].seconds for turn in rounds) for other in (1, 2))
