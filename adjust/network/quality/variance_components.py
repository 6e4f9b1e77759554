"""The readings' own sigmas, estimated from the residuals for each class of readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, number_rows
from adjust.core.threads import require_memory
from adjust.core.variance_components import Likelihood, likelihood
from adjust.network.model.survey import Survey
from adjust.network.quality.outlier_tests import Screening
from adjust.progress import phase

CLASSIFIERS = ("instrument", "kind", "group")
_MOST_STEPS = 60
# The iteration ends when no step is more than this part of its component's sigma.
_TOLERANCE = 0.02
_LEAST_FACTOR = 1e-4

NO_REDUNDANCY = "not estimable: its readings have too little redundancy"
EXACT = "not estimable: its residuals are about zero"
ONE_LENGTH = "scaled together: its constant and ppm parts cannot be told apart"
ZERO = "not distinguishable from zero"


@dataclass
class Component:
    """The part `term` of the stated sigma of these readings, which are places among the rows in use."""

    readings: Integers
    term: Floats
    # "all", or "constant" and "ppm", which come as a pair.
    part: str
    # The instrument's own figure for it, if all its readings have one.
    stated: float
    factor: float = 1.0
    sigma: float = np.nan
    redundancy: float = np.nan
    remark: str = ""

    @property
    def estimated(self) -> bool:
        return self.remark not in (NO_REDUNDANCY, EXACT)


@dataclass(frozen=True)
class VarianceEstimate:
    components: list[Component]
    by: Sequence[str]
    # The survey's rows that `Component.readings` are places in.
    rows: Integers
    settled: bool


def estimate_components(
    screening: Screening, stated: Survey, by: Sequence[str], spared: Integers
) -> tuple[Screening, VarianceEstimate]:
    """The rows `spared` keep the sigma that they have. Returns the tests under the new sigmas, with their solver."""
    solver, by_tau = screening.solver, screening.level.by_tau
    rows, before = solver.equations.rows, solver.equations.model.survey.sigma
    classes = _classes(stated, rows, by, ~np.isin(rows, spared))
    require_memory(64.0 * len(classes) ** 2, f"{len(classes):,} variance components", "Use fewer groups.")
    solution, settled = screening.solution, False
    for number in range(_MOST_STEPS):
        with phase("variance components"):
            sigma = before.copy()
            for members in classes:
                sigma[rows[members[0].readings]] = sum(one.factor * one.term for one in members)
            if not np.array_equal(sigma, solver.equations.model.survey.sigma, equal_nan=True):
                solver = solver.reweighted(sigma)
                solution = solver.step(solution)
                screening = Screening(solver, solution, by_tau)
            if settled := _improve(classes, screening, early=number < 3):
                break
    solution = solver.solve(solution)
    components = [one for members in classes for one in members]
    return Screening(solver, solution, by_tau), VarianceEstimate(components, by, rows, settled)


def _classes(survey: Survey, rows: Integers, by: Sequence[str], included: Mask) -> list[list[Component]]:
    observations = survey.observations
    places = np.flatnonzero(included & ~survey.kinds.named("coordinate")[survey.kind[rows]])
    names = [kind.name for kind in survey.kinds]
    columns = {
        "instrument": survey.instrument,
        "kind": np.array([names.index(name) for name in names])[survey.kind],
        "group": observations.group.codes,
    }
    if not len(places):
        return []
    number = number_rows(*(columns[name][rows[places]] for name in by))[0]
    order = np.argsort(number, kind="stable")
    instruments = list(survey.instruments.values())
    classes = []
    for readings in np.split(places[order], np.cumsum(np.bincount(number))[:-1]):
        own = rows[readings]
        sigma, kind = survey.sigma[own], survey.kind[own]
        # One instrument's figure, and no row's own sigma.
        plain = np.isnan(observations.sigma[own]).all() and not np.ptp(survey.instrument[own])
        instrument = instruments[survey.instrument[own[0]]]
        if plain and survey.kinds.electronic[kind].all() and instrument.distance_sigma and instrument.distance_sigma[1]:
            constant, ratio = instrument.distance_sigma
            parts = [Component(readings, np.full(len(own), constant), "constant", constant)] * bool(constant)
            classes.append([*parts, Component(readings, sigma - constant, "ppm", ratio)])
        elif plain and survey.kinds.named("level")[kind].all():
            classes.append([Component(readings, sigma, "per km", instrument.level_sigma or np.nan)])
        else:
            classes.append([Component(readings, sigma, "all", np.nan if np.ptp(sigma) else float(sigma[0]))])
    return classes


def _improve(classes: list[list[Component]], screening: Screening, *, early: bool) -> bool:
    """One step of every component that can be estimated. Returns whether none was needed."""
    active = [one for members in classes for one in members if one.estimated]
    if not active:
        return True
    solution = screening.solution
    system = solution.linearisation.system
    shares = sparse.csr_array(
        (
            np.concatenate([one.factor * one.term / system.whitening.sigma[one.readings] for one in active]),
            np.concatenate([one.readings for one in active]),
            np.cumsum([0, *(len(one.readings) for one in active)]),
        ),
        (len(active), len(system.whitening.sigma)),
    )
    found = likelihood(system, solution.factor, solution.own_residuals, screening.readings, shares)
    family = np.array([k for k, members in enumerate(classes) for one in members if one.estimated])
    family = np.unique(family, return_inverse=True)[1]
    for one, redundancy in zip(active, np.bincount(family, found.redundancy)[family], strict=True):
        one.redundancy = max(float(redundancy), 0.0)
    if _give_up(active, family, found, early=early):
        return False

    # Parts that are scaled together are one unknown, and a part at zero is none while it pulls lower still.
    tied = np.array([one.remark == ONE_LENGTH and one.part == "ppm" for one in active])
    joined = np.eye(int(np.sum(~tied)))[np.cumsum(~tied) - 1]
    information = joined.T @ found.information @ joined
    ratio = (np.bincount(family, found.squares) / np.bincount(family, found.redundancy))[family]
    # For a class on its own this gives the exact step, ½·ln(ratio), from however far away.
    gradient = found.squares * (np.log(ratio) + 1) - ratio * found.redundancy
    low = np.array([one.remark == ZERO for one in active]) & (found.squares < found.redundancy)
    moving = ~(joined.T @ low).astype(bool)
    step = np.zeros(len(moving))
    step[moving] = _inverse(information[np.ix_(moving, moving)]) @ (joined.T @ gradient)[moving]
    step, sigma = joined @ step, joined @ np.sqrt(np.diag(_inverse(information)))
    for one, relative in zip(active, sigma, strict=True):
        one.sigma = float(relative) * one.factor
    if np.all(np.abs(step) < _TOLERANCE * sigma):
        return True
    weights = np.maximum(found.redundancy, 1e-12)
    mean = (np.bincount(family, weights * step) / np.bincount(family, weights))[family]
    for one, common, own, paired in zip(active, mean, step - mean, np.bincount(family)[family] > 1, strict=True):
        one.factor *= float(np.exp(np.clip(common, -1.5, 8)) * np.clip(1 + own, 0.05, 30))
        if paired and one.remark != ONE_LENGTH:
            one.remark = ZERO if one.factor < _TOLERANCE * one.sigma else ""
    return False


def _give_up(active: list[Component], family: Integers, found: Likelihood, *, early: bool) -> bool:
    """Put what cannot be estimated back to its stated sigma. Returns whether there was any."""
    squares, redundancy = np.bincount(family, found.squares), np.bincount(family, found.redundancy)
    # The information as it would be if each class's squares equalled its redundancy.
    scale = np.sqrt(np.maximum(redundancy, 0) / np.maximum(squares, 1e-300))[family]
    information = found.information * np.outer(scale, scale)
    member = np.eye(len(squares))[family]
    whole = np.sqrt(np.diag(_inverse(member.T @ information @ member)))
    # A sigma that is stated too small has little redundancy at first, and gains it as it grows.
    weak = (redundancy < 1e-4) | ((whole > 1) & (not early))
    remarks = dict.fromkeys(np.flatnonzero(redundancy < 0.0001).tolist(), NO_REDUNDANCY)
    if not remarks and weak.any():
        remarks = {int(np.argmax(np.where(weak, whole, 0))): NO_REDUNDANCY}
    for k in range(len(squares)):
        own = np.flatnonzero(family == k)
        if k not in remarks and max(active[i].factor for i in own) ** 2 * squares[k] < _LEAST_FACTOR**2 * redundancy[k]:
            remarks[k] = EXACT
        elif k not in remarks and len(own) == 2 and active[own[0]].remark != ONE_LENGTH:
            # The sigma of each part's share of the whole.
            spread = np.sqrt(np.diag(_inverse(information[np.ix_(own, own)]))) * found.redundancy[own] / redundancy[k]
            if np.abs(spread).max() > 1:
                remarks[k] = ONE_LENGTH
    for one, k in zip(active, family.tolist(), strict=True):
        if k in remarks:
            one.factor, one.sigma, one.remark = 1.0, np.nan, remarks[k]
    return bool(remarks)


def _inverse(information: Floats) -> Floats:
    """With a ridge, so that a direction with no information gets a huge variance."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-100))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return np.asarray((vectors / np.maximum(values, 1e-12)) @ vectors.T / np.outer(scale, scale))
