"""`simulate`: how often the stated ellipses and height intervals hold the truth."""

from numbers import Integral
from typing import Any

import numpy as np

from adjust.core.threads import one_thread
from adjust.exceptions import InputError, SolveError, counted
from adjust.network.network import Network, parts_of
from adjust.network.quality.adjustment import Adjustment, adjust_model
from adjust.network.results.assemble import assess
from adjust.outcome import Conventions, OutcomeData, Record, Tabulated, data_of
from adjust.progress import phase
from adjust.studies.draws import Estimator, Tally, conventional, reading_errors, true_system
from adjust.studies.plan import Plan
from adjust.tables.labels import frame_of

# What the names of each adjustment's figures begin with, and what those of each region end with.
METHODS = {"": "", "conventional_": ", in a conventional adjustment"}
REGIONS = {"plan": "position", "h": "height"}
# With fewer draws than this, their own scatter is no guide to the coverage's uncertainty.
_FEW_DRAWS = 200

_VARIABLES = {"point": ("", "point")} | {
    f"{method}{figure}_{region}": (unit, name.format(word) + remark)
    for method, remark in METHODS.items()
    for region, word in REGIONS.items()
    for figure, unit, name in (
        ("coverage", "1", "share of the draws whose confidence region holds the true {}"),
        ("sigma", "m", "stated standard deviation of the {}"),
        ("rms", "m", "root mean square of the simulated errors of the {}"),
    )
}
COVERAGE_VARIABLES = {"point": _VARIABLES}


class Coverage(Tabulated):
    """How often the stated ellipses and height intervals held the truth. Made by `simulate`.

    `summary` has the figures of the whole network, and `dataset` those of each point. A coverage is a share from 0
    to 1, and sigmas are in metres.

    Examples
    --------
    >>> import adjust
    >>> network = adjust.read("networks/four-pillars/network.toml")
    >>> 0.9 < adjust.simulate(network, draws=1000).summary["coverage_plan"] < 1
    True
    """

    def __repr__(self) -> str:
        return f"<Coverage: {counted(len(self._data.tables['point']), 'point')}, {self.summary['draws']:,} draws>"


def simulate(network: Network | Plan, *, draws: int = 5000, seed: int = 0) -> Coverage:
    """Draw every error of the network, adjust each draw, and count how often the stated regions hold the truth.

    The same draws also go through a conventional adjustment, which has the same variances and takes all readings as
    independent.

    Parameters
    ----------
    network : Network or Plan
        The truth is the adjusted network, or the plan's coordinates.
    draws : int
        The number of simulated surveys.
    seed : int
        The same seed gives the same draws.

    Returns
    -------
    Coverage

    Examples
    --------
    >>> import adjust
    >>> network = adjust.read("networks/four-pillars/network.toml")
    >>> adjust.simulate(network, draws=100)
    <Coverage: 3 points, 100 draws>
    """
    if isinstance(network, Plan):
        network = data_of(network).network
    if not isinstance(network, Network):
        raise InputError("simulate takes a Network, such as adjust.read gives, or a Plan")
    for name, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of {least} or more, found {value!r}")
    content, model = parts_of(network)
    settings = model.survey.settings
    with one_thread(), phase("adjustment"):
        adjustment = adjust_model(model, "gls", settings.variance, None)
        if adjustment.reading_variance_factor < 1e-8:
            adjustment = adjust_model(model, "gls", "apriori", None)
            adjustment.warnings.append("The readings agree exactly, so the a priori errors are drawn.")
        assessed = assess(adjustment, "gls")[1]
        with phase("simulation"):
            tallies = _tallies(adjustment, int(draws), int(seed))

    summary: dict[str, Any] = {"draws": int(draws), "seed": int(seed), "confidence": settings.confidence}
    summary |= {"variance": adjustment.variance}
    summary |= {f"points_{region}": int(tallies["", region].counted.sum()) for region in REGIONS}
    shown = tallies["", "plan"].counted | tallies["", "h"].counted
    columns: dict[str, Any] = {"point": adjustment.solver.equations.model.survey.points.id[shown]}
    for (method, region), tally in tallies.items():
        figures, overall = _figures(tally, draws)
        columns |= {f"{method}{name}_{region}": values[shown] for name, values in figures.items()}
        summary |= {f"{method}{name}_{region}": value for name, value in overall.items()}
    warnings = list(assessed.warnings)
    if assessed.summary["global_test"] == "too large" and adjustment.variance == "apriori":
        warnings.append(
            f"The real readings fail the global test, with a variance factor of "
            f"{assessed.summary['variance_factor']:.3g}. The draws have the stated errors, so the real ellipses "
            "hold the truth less often than these."
        )
    record = Record(
        title=settings.title,
        summary=summary,
        warnings=warnings,
        notes=[*_notes(adjustment, tallies["", "plan"]), *assessed.notes],
        settings=assessed.settings,
        checksums=content.checksums,
        conventions=Conventions.from_plain(content.gama),
    )
    tables = {"point": frame_of(columns)}
    return Coverage(OutcomeData("coverage", tables, record, tuple(content.paths), COVERAGE_VARIABLES))


def _tallies(adjustment: Adjustment, draws: int, seed: int) -> dict[tuple[str, str], Tally]:
    equations = adjustment.solver.equations
    survey = equations.model.survey
    heights = np.column_stack([equations.column[:, 2], np.full(len(equations.column), -1)])
    heights[survey.floating] = -1
    full = Estimator(adjustment.solution.linearisation.system.whitening, adjustment.covariance)
    estimators = dict(zip(METHODS, (full, conventional(adjustment)), strict=True))
    tallies = {
        (method, region): Tally(estimator.covariance, columns, survey.settings.confidence)
        for method, estimator in estimators.items()
        for region, columns in zip(REGIONS, (equations.column[:, :2], heights), strict=True)
    }
    if not any(tally.counted.any() for tally in tallies.values()):
        raise SolveError("there is nothing to simulate: no point has a coordinate to be found")
    for readings in reading_errors(true_system(adjustment), draws, seed):
        for method, estimator in estimators.items():
            errors = estimator.errors(readings)
            for region in REGIONS:
                tallies[method, region].add(errors)
    return tallies


def _figures(tally: Tally, draws: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each point's figures, and the network's."""
    means = {"coverage": tally.hits / draws, "sigma": tally.variance, "rms": tally.squares / draws}
    powers = {"coverage": 1, "sigma": 0.5, "rms": 0.5}
    figures = {name: np.where(tally.counted, values, np.nan) ** powers[name] for name, values in means.items()}
    if not tally.counted.any():
        return figures, dict.fromkeys([*means, "coverage_sigma"])
    overall = {name: float(values[tally.counted].mean() ** powers[name]) for name, values in means.items()}
    # The points of one draw err together, so only whole draws are independent trials.
    mean, square = tally.moments / draws
    scatter = max(square - mean**2, 0)
    if draws < _FEW_DRAWS or not scatter:
        # The most that it can be, with Agresti and Coull's two hits and two misses added.
        mean = (tally.moments[0] + 2) / (draws + 4)
        scatter = mean * (1 - mean)
    return figures, overall | {"coverage_sigma": float(np.sqrt(scatter / draws))}


def _notes(adjustment: Adjustment, plan: Tally) -> list[str]:
    solver, model = adjustment.solver, adjustment.solver.equations.model
    notes = [
        "The adjusted network is taken as the truth, and each draw is adjusted linearised there. All errors are "
        "drawn as normal, with the stated sigmas: this tests their propagation, and cannot tell if they are right."
    ]
    if solver.datum_defect.defect:
        notes.append("The truth is in the network's own datum, so what the datum leaves open is no error here.")
    if len(model.control.components):
        notes.append("The errors of the control result are drawn too. Its own points are not counted.")
    if plan.flat.any():
        notes.append(f"An ellipse with no width is counted as an interval: {counted(int(plan.flat.sum()), 'point')}.")
    if adjustment.variance == "aposteriori":
        # An ellipse scaled by χ² with an estimated variance: P(2F ≤ χ²) for F on 2 and dof degrees.
        dof, limit = solver.dof, -2 * np.log(1 - model.survey.settings.confidence)
        share = 1 - (1 + limit / dof) ** (-dof / 2)
        notes.append(
            f"The sigmas are a posteriori: the readings' own times {np.sqrt(adjustment.reading_variance_factor):.3g}"
            f", which is taken as known. Estimated anew from {counted(dof, 'degree')} of freedom in each survey, it "
            f"would let an ellipse without shared errors hold the truth in {100 * share:.1f} % of them. A result's "
            "confidence regions are widened to make up for that."
        )
    return notes
