"""The four procedures, from a job to its certificate."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from adjust.arrays import Floats, Integers
from adjust.calibration import statement
from adjust.calibration.baseline import PILLAR, Baseline
from adjust.calibration.estimation import Estimate, LineEquations, estimate
from adjust.calibration.hypotheses import iso_tests, separable_orders, with_significant_terms
from adjust.calibration.job import Job
from adjust.calibration.lines import Lines, order_of_pillars, stray_pointings
from adjust.calibration.preparation import Prepared, prepare_job
from adjust.exceptions import InputError, Log, SolveError, listing
from adjust.network.model.certificate import ADDITIVE, CORRECTIONS, CYCLIC, correction_terms


def calibrate_job(job: Job) -> dict[str, Any]:
    """The certificate's content, as plain JSON values."""
    work = prepare_job(job)
    settings, procedure = work.settings, work.settings.chosen_procedure
    identity = _identity(work)
    if procedure == "simplified":
        assert job.baseline and settings.tests.permitted_deviation
        constant, ratio = settings.tests.permitted_deviation
        stray_pointings(work.lines, work.survey, constant + ratio * work.lines.reduced, work.log)
        return statement.heading(work, identity) | statement.deviations(work, _known_lengths(work.lines, job.baseline))

    tests: dict[str, dict[str, Any]] = {}
    if job.baseline:
        found, tests = _on_certified_baseline(work, job.baseline, identity)
        pillars = {}
    else:
        order = order_of_pillars(work.lines)
        found = _on_unknown_baseline(work, order, identity)
        pillars = statement.pillars(work, found, order)
    if not found.stated.dof and not work.sigma_stated:
        raise SolveError("no line checks another, so there is no s. Measure more lines, or state a distance_sigma")
    if work.rescale and not found.rescaled and not work.sigma_stated:
        raise SolveError("the shared errors explain the residuals entirely, so there is no s. State a distance_sigma")
    stray_pointings(
        work.lines,
        work.survey,
        5 * (work.lines.sigma if work.sigma_stated else np.full(len(work.lines.sigma), max(found.s, 2e-4))),
        work.log,
    )
    tests = iso_tests(found, settings.tests, settings.confidence, sigma_stated=work.sigma_stated) | tests
    results = statement.results(work, found, tests)
    return statement.heading(work, identity) | results | pillars


def _identity(work: Prepared) -> str:
    """Identifies the job's own errors by its content, whatever its files are called."""
    lines, settings = work.lines, work.settings
    rows = sorted(zip(np.array(lines.ids)[lines.station].tolist(), lines.reading.round(9).tolist(), strict=True))
    return hashlib.sha256(repr([work.instrument.serial, settings.date, rows]).encode()).hexdigest()[:32]


def _problem(
    work: Prepared, quantities: tuple[str, ...], design: Floats, effects: Floats, identity: str
) -> LineEquations:
    """The job's own sources are named for what it certifies, so that a later budget says where they come from."""
    sources, settings = work.sources, work.settings
    subject = (
        ("baseline", settings.title)
        if settings.chosen_procedure == "baseline"
        else ("certificate", work.instrument.serial)
    )
    prefix = " ".join(filter(None, subject))
    names = [
        name if name.startswith(("baseline", "certificate")) else f"{prefix}.{name.removeprefix(work.name + '.')}"
        for name in ("distance", *(sources.names[label] for label in sources.label))
    ]
    known = {error: key for key, error in sources.identities.items()}
    identities = tuple(known.get(error) for error in range(len(sources.label)))
    return LineEquations(
        quantities,
        design,
        work.lines.reduced,
        work.lines.sigma,
        effects,
        identities,
        tuple(names),
        identity,
        prefix,
        work.dofs,
    )


def _on_unknown_baseline(work: Prepared, order: Integers, identity: str) -> Estimate:
    """The unknowns are the pillars' distances from the first, and the zero-point correction."""
    lines = work.lines
    quantities = (*(PILLAR + lines.ids[pillar] for pillar in order[1:]), ADDITIVE)
    design = np.column_stack([lines.design(order)[:, order[1:]], -lines.gain])
    problem = _problem(work, quantities, design, np.zeros((len(design), 0)), identity)
    if work.sources.effects:
        # Relative sources act on computed lengths, which a first fit gives.
        computed = design @ problem.fit().values
        problem = replace(problem, effects=lines.effects(work.survey, work.sources, order, computed))
    return estimate(problem, rescale=work.rescale)


def _on_certified_baseline(
    work: Prepared, baseline: Baseline, identity: str
) -> tuple[Estimate, dict[str, dict[str, Any]]]:
    """Each reading less its certified length is minus the correction, and has the baseline's error in it."""
    lines, settings = work.lines, work.settings
    _require_pillars(lines, baseline)
    positions = baseline.positions.only(lines.ids)
    order = np.argsort(positions.values)
    certified = positions.combined(lines.design(order))
    _require_agreement(lines, certified.values)
    sources = work.sources
    columns = [sources.single(name, key) for name, key in zip(certified.names, certified.identities, strict=True)]
    effects = lines.effects(work.survey, sources, order, certified.values)
    effects[:, columns] -= certified.loadings
    quantities = CORRECTIONS if settings.unit_length else CORRECTIONS[:2]
    design = -lines.gain[:, None] * correction_terms(quantities, lines.reading, settings.unit_length)
    problem = replace(_problem(work, quantities, design, effects, identity), observed=lines.reduced - certified.values)
    orders = separable_orders(problem) if settings.unit_length else []
    if settings.unit_length and (refused := [order for order in CYCLIC if order not in orders]):
        work.log.warn(
            f"Cyclic terms of order {listing(refused)} are refused: these lines do not spread over the unit length of "
            f"{settings.unit_length:g} m well enough to separate them."
        )
    return with_significant_terms(problem, orders, settings.confidence, work.log.warnings, rescale=work.rescale)


def _known_lengths(lines: Lines, baseline: Baseline) -> Floats:
    pairs = [
        frozenset((lines.ids[one], lines.ids[other])) for one, other in zip(lines.station, lines.target, strict=True)
    ]
    if not baseline.lines:
        _require_pillars(lines, baseline)
        positions = baseline.positions.only(lines.ids).values
        return np.abs(positions[lines.target] - positions[lines.station])
    for pair, place in zip(pairs, lines.places, strict=True):
        if pair not in baseline.lines:
            raise InputError(f"there is no reference length for {'–'.join(sorted(pair))}", *_split(place))
    return np.array([baseline.lines[pair] for pair in pairs])


def _split(place: str) -> tuple[str, int]:
    file, _, line = place.rpartition(":")
    return file, int(line)


def _require_pillars(lines: Lines, baseline: Baseline) -> None:
    log, known = Log(), baseline.positions.quantities
    for pillar, name in enumerate(lines.ids):
        if name not in known:
            place = lines.places[int(np.argmax((lines.station == pillar) | (lines.target == pillar)))]
            log.refuse(f"the baseline has no pillar '{name}'; it has {listing(known, 12)}", *_split(place))
    log.raise_any()


def _require_agreement(lines: Lines, certified: Floats) -> None:
    log = Log()
    for line in np.flatnonzero(np.abs(lines.reduced - certified) > 0.5 + 1e-3 * certified):
        cause = f"the line reduces to {lines.reduced[line]:.3f} m, but the baseline has {certified[line]:.3f} m"
        log.refuse(f"{cause}; check the pillars' ids and the unit", *_split(lines.places[line]))
    log.raise_any()
