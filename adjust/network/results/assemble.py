"""An adjustment turned into a `Result`: its tables, its summary and its warnings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Mask, any_column
from adjust.core.statistics import ellipse, global_test
from adjust.core.whitening import scale_rows
from adjust.exceptions import Cause, Doubt, counted, listing
from adjust.keys import plain
from adjust.network.input.content import Content
from adjust.network.input.frames import descriptions_of
from adjust.network.model.kinds import AXES
from adjust.network.model.points import letters
from adjust.network.model.reductions import RADIUS
from adjust.network.quality.adjustment import Adjustment
from adjust.network.quality.misclosures import misclosures
from adjust.network.quality.outlier_tests import reliability
from adjust.network.quality.repeats import repeat_warnings
from adjust.network.quality.unit_slips import unit_slips
from adjust.network.results.doubts import judged
from adjust.network.results.handed_on import parameter_functions, with_estimates
from adjust.network.results.mistake_tables import mistake_tables, mistake_warnings
from adjust.network.results.quality_tables import component_table, group_table, quality_warnings
from adjust.network.results.regions import PAIRS, point_blocks, region_columns
from adjust.network.results.shared_centring import shared_centring_note
from adjust.network.results.shared_errors import shared_error_table
from adjust.network.results.stored_covariance import Precision
from adjust.network.results.variables import OBSERVATION_VARIABLES, TABLES
from adjust.network.solver.equations import observed_components
from adjust.outcome import Record, data_of
from adjust.progress import phase
from adjust.tables.labels import frame_of, labels


def assess(adjustment: Adjustment, estimator: str) -> tuple[dict[str, pd.DataFrame], Record, Precision]:
    equations = adjustment.solver.equations
    survey = equations.model.survey
    known = equations.observed | survey.points.fixed
    known[survey.floating, 2] = False
    shown = any_column(known)
    with phase("statistics"):
        tables = {
            "point": _points(adjustment, known, shown),
            "observation": _observations(adjustment),
            "parameter": _parameters(adjustment),
        }
        found = {"group_test": group_table(adjustment), "variance_component": component_table(adjustment)}
        found["shared_error"] = shared_error_table(adjustment)
        found["misclosure"] = misclosures(adjustment)
        found |= mistake_tables(adjustment, tables["observation"])
        tables |= {name: found[name] for name in TABLES if len(found.get(name, ()))}
        left_out = dict.fromkeys(survey.points.id[~shown], "no observation in use")
        for finding in reversed(adjustment.selection.findings):
            left_out |= dict.fromkeys(survey.points.id[finding.points], finding.reason)
        warnings = [
            *_warnings(adjustment, tables["observation"], shown),
            *mistake_warnings(adjustment),
            *quality_warnings(adjustment, tables),
            # Errors of the lines make sound sigmas look wrong.
            *(repeat_warnings(adjustment) or unit_slips(adjustment)),
        ]
        record = Record(
            title=survey.settings.title,
            summary=_summary(adjustment, estimator, tables),
            notes=[*shared_centring_note(adjustment), *_notes(adjustment)],
            settings=plain(survey.settings.given),
            lineage=equations.model.lineage,
            left_out=left_out,
            kinds=survey.kinds.to_plain(),
        )
        record = judged(record, warnings, adjustment, tables, shown)
        return tables, record, _precision(adjustment, known, shown)


def described(points: pd.DataFrame, content: Content) -> pd.DataFrame:
    """The table of points with their descriptions. Those that the job lacks come from its control."""
    descriptions = content.descriptions
    if content.control is not None and "description" in (earlier := data_of(content.control).tables["point"]):
        earlier = earlier[earlier["description"].notna()]
        descriptions = dict(zip(earlier["point"], earlier["description"], strict=True)) | descriptions
    points["description"] = descriptions_of(points["point"].to_numpy(), descriptions)
    return points


def with_angles_as_typed(record: Record, content: Content) -> Record:
    """Where no unit is stated, angles that are spelt in degrees, minutes and seconds are reported so."""
    stated = record.settings.get("units", {})
    if "angle" in stated or not content.log.sexagesimal:
        return record
    return replace(record, settings={**record.settings, "units": {**stated, "angle": "dms"}})


def _points(adjustment: Adjustment, known: Mask, shown: Mask) -> pd.DataFrame:
    equations, covariance = adjustment.solver.equations, adjustment.covariance
    points, control = equations.model.survey.points, equations.model.control
    blocks = point_blocks(equations, adjustment.solution.state, covariance)
    blocks[~np.array([known[:, i] & known[:, j] for i, j in PAIRS])] = np.nan
    entry = dict(zip((AXES[i] + AXES[j] for i, j in PAIRS), blocks[:, shown], strict=True))

    moved = equations.moved(adjustment.solution.state)
    values = np.where(points.fixed, points.given + moved, equations.start + moved + equations.origin)
    values = np.where(known, values, np.nan)[shown]
    fixed = points.fixed & known
    fixed.ravel()[control.components] = False
    datum = np.any([np.zeros_like(fixed), *(chosen for _, chosen in adjustment.solver.datum_defect.tiers)], axis=0)
    words = letters(np.arange(8)[:, None] & np.array([1, 2, 4]) > 0)
    return frame_of(
        {"point": points.id[shown]}
        | {axis: values[:, i].copy() for i, axis in enumerate(AXES)}
        | {f"sigma_{axis}": np.sqrt(np.maximum(entry[2 * axis], 0)) for axis in AXES}
        | {f"cov_{pair}": entry[pair] for pair in ("en", "eh", "nh")}
        | dict(
            zip(
                ("ellipse_major", "ellipse_minor", "ellipse_azimuth"),
                ellipse(entry["ee"], entry["nn"], entry["en"]),
                strict=True,
            )
        )
        | region_columns(adjustment, blocks, shown)
        | {
            name: labels(marks[shown] @ np.array([1, 2, 4]), words)
            for name, marks in (("fix", fixed), ("datum", datum))
        }
    )


def _observations(adjustment: Adjustment) -> pd.DataFrame:
    equations, linearisation = adjustment.solver.equations, adjustment.solution.linearisation
    survey, rows = equations.model.survey, equations.rows
    observations = survey.observations

    def spread(values: Floats) -> Floats:
        if len(rows) == len(observations):
            return values
        everywhere = np.full(len(observations), np.nan)
        everywhere[rows] = values
        return everywhere

    reasons, sigma, weights = adjustment.selection.reasons(), survey.sigma, np.ones(len(observations))
    if reweighting := adjustment.quality.reweighting:
        tested = adjustment.screening.solver.equations.model.survey.sigma
        weights[reweighting.rows] = (reweighting.stated / tested)[reweighting.rows] ** 2
    corrections = survey.corrections | {name: spread(values) for name, values in linearisation.corrections.items()}
    columns = {
        "kind": labels(survey.kind, (kind.name for kind in survey.kinds)),
        "component": labels(survey.kind, (kind.component for kind in survey.kinds)),
        "from": observations.station,
        "to": observations.target,
        "back": observations.back,
        "id": observations.id,
        "instrument": labels(
            np.where(survey.kinds.named("coordinate")[survey.kind], -1, survey.instrument), survey.instruments
        ),
        "observed": observations.value,
        **{f"{name}_correction": values for name, values in corrections.items()},
        "reduced": spread(survey.value[rows] + sum(linearisation.corrections.values())),
        "residual": spread(linearisation.residuals),
        "own_residual": spread(adjustment.gls.own_residuals),
        "sigma": sigma,
        **{name: spread(values) for name, values in reliability(adjustment.screening).items()},
        "robust_weight": spread(weights[rows]),
        "used": reasons.codes < 0,
        "reason": reasons,
        "file": observations.file,
        "line": observations.line.astype(np.int32),
    }
    return frame_of({name: columns[name] for name in OBSERVATION_VARIABLES if name in columns})


def _parameters(adjustment: Adjustment) -> pd.DataFrame:
    equations = adjustment.solver.equations
    model, survey = equations.model, equations.model.survey
    parameters = [*model.parameters, *(parameter for _, parameter in model.control.parameters)]
    offsets, functions = parameter_functions(equations)
    unknowns = np.r_[equations.orientations, equations.first_parameter : equations.unknowns]
    sets = len(equations.set_rows)
    station = survey.ends[0, equations.set_rows]
    turn = pd.Series(station).groupby(station).cumcount().to_numpy()
    endings = np.array([".orientation", *(f".orientation.{k + 2}" for k in range(turn.max(initial=0)))], dtype=object)
    values = offsets + functions @ adjustment.solution.state
    values[:sets] %= 2 * np.pi
    inherited = np.diag(adjustment.covariance.of(functions[len(unknowns) :]))
    sigma = np.sqrt(np.maximum(np.r_[adjustment.covariance.entries(unknowns, unknowns), inherited], 0))
    replaced = np.r_[np.zeros(sets), [parameter.replaced_sigma for parameter in parameters]]
    return frame_of(
        {
            "parameter": np.r_[
                survey.points.id[station] + endings[turn],
                np.array([entry.name for entry in parameters], dtype=object),
            ],
            "parameter_value": values,
            "parameter_sigma": sigma,
            "parameter_sigma_with_shared": np.hypot(sigma, replaced),
            "parameter_unit": labels(
                np.r_[np.zeros(sets, int), 1 + np.arange(len(parameters))],
                ["rad", *(entry.unit for entry in parameters)],
            ),
            "parameter_station": labels(
                np.r_[np.arange(sets), np.full(len(parameters), -1)], survey.points.id[station]
            ),
        }
    )


def _summary(adjustment: Adjustment, estimator: str, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    solver, equations = adjustment.solver, adjustment.solver.equations
    survey, dof = equations.model.survey, solver.dof
    confidence = survey.settings.confidence
    factor = adjustment.weighted_squares / dof if dof else np.nan
    outcome, lower, upper = global_test(factor, dof, confidence)
    screening, estimate = adjustment.screening, adjustment.quality.estimate
    if outcome == "passed" and estimate and any(one.estimated for one in estimate.components):
        outcome = "fitted"
    summary = {
        "observations": len(equations.rows),
        "unknowns": equations.unknowns,
        "defect": solver.datum_defect.defect,
        "dof": dof,
        "weighted_squares": adjustment.weighted_squares,
        "variance_factor": factor,
        "variance": adjustment.variance,
        "iterations": adjustment.iterations,
        "backend": adjustment.covariance.factor.analysis.backend.name,
        "estimator": estimator,
        "observations_read": len(survey.kind),
        "observations_left_out": len(survey.kind) - len(equations.rows),
        "confidence": confidence,
        "variance_factor_lower": lower,
        "variance_factor_upper": upper,
        "global_test": outcome,
        "reading_variance_factor": adjustment.reading_variance_factor,
        "critical_value": float(np.sqrt(screening.level.critical(1))),
        "power": survey.settings.power,
        "suspects": int(np.count_nonzero(screening.suspects)),
        "uncontrolled": len(equations.rows) - screening.level.count,
        "suspect_groups": int(tables["group_test"]["group_test_suspect"].sum()) if "group_test" in tables else 0,
        "blunders": len(tables.get("blunder", ())),
        "datum": solver.datum_defect.describe(),
    }
    return {
        key: (None if np.isnan(value) else float(value)) if isinstance(value, float) else value
        for key, value in summary.items()
    }


def _warnings(adjustment: Adjustment, observations: pd.DataFrame, shown: Mask) -> list[str]:
    equations, selection = adjustment.solver.equations, adjustment.selection
    survey = equations.model.survey
    warnings = [*equations.model.warnings, *(finding.message for finding in selection.findings[:50])]
    if len(selection.findings) > 50:
        rest = np.concatenate([finding.points for finding in selection.findings[50:]])
        warnings.append(f"Also left out: {listing(survey.points.id[rest])}.")
    silent = ~shown
    silent[selection.points()] = False
    listed = silent & (survey.points.line > 0)
    if silent.any():
        usable = np.flatnonzero(survey.observations.reason.codes < 0)
        listed |= silent & any_column(observed_components(survey, usable))
    if listed.any():
        warnings.append(
            f"No observation in use reaches {listing(survey.points.id[listed])}, so no result is given there."
        )
    reasons = observations["reason"].value_counts(sort=False)
    if passed := equations.model.passed_over:
        if unused := reasons.sum() - passed:
            warnings.append(f"Left out of the plan: {counted(unused, 'observation')}. Its table gives the reasons.")
    elif reasons.sum():
        causes = "; ".join(f"{count:,} ({reason})" for reason, count in reasons.items() if count)
        warnings.append(
            f"Of {counted(len(observations), 'observation')} read, {len(equations.rows):,} are used. "
            f"Left out: {causes}."
        )
    sets = survey.orientation[equations.rows]
    alone = np.flatnonzero((sets >= 0) & (np.bincount(sets + 1)[sets + 1] == 1))
    if len(alone):
        warnings.append(
            Doubt(
                f"A direction that is alone in its set-up tells nothing; this holds for {len(alone):,}, the first "
                f"being {survey.observations.describe(equations.rows[alone[0]])}. Keep a set-up's rows together, or "
                "name it under `setup`.",
                Cause.LEFT_OUT,
                counted(len(alone), "lone direction"),
            )
        )
    frame = adjustment.solver.datum_defect
    if frame.arbitrary and not np.isnan(survey.points.given).all():
        idle = survey.points.id[any_column(survey.points.fixed) & ~any_column(equations.observed)]
        warnings.append(
            f"The coordinates that are given do not settle the datum, which is arbitrary in: {frame.arbitrary}."
            + (f" No observation in use reaches the fixed {listing(idle)}." if len(idle) else "")
        )
    if not adjustment.solver.dof:
        warnings.append("There is no redundancy: nothing checks these observations, and a blunder would go unseen.")
    return [*warnings, *selection.doubts[:50], *_relief(adjustment), *adjustment.warnings]


def _relief(adjustment: Adjustment) -> list[str]:
    """With no reference height each line is horizontal at its own height, and no single plane fits them all."""
    equations = adjustment.solver.equations
    earth, survey = equations.model.earth, equations.model.survey
    rows = equations.rows[
        survey.kinds.having(lambda kind: kind.spatial and kind.quantity == "length")[survey.kind[equations.rows]]
    ]
    if not len(rows) or earth.projection or not earth.curvature or not np.isnan(earth.reference_height):
        return []
    heights = equations.coordinates(adjustment.solution.state)[survey.ends[:2, rows], 2].mean(axis=0)
    strain = np.abs(heights - heights.mean()) * survey.value[rows] / RADIUS
    if np.all(strain < survey.sigma[rows] / 2):
        return []
    return [
        f"The lines lie at heights that differ enough to change them by up to {1e3 * strain.max():.1f} mm. "
        "Set reference_height, or a crs, to reduce them to one surface."
    ]


def _notes(adjustment: Adjustment) -> list[str]:
    equations = adjustment.solver.equations
    survey = equations.model.survey
    notes = list(equations.model.notes)
    centred = any(
        entry.centring_sigma or entry.target_centring_sigma or entry.height_sigma or entry.line_sigma
        for entry in survey.instruments.values()
    )
    unnamed = (
        (survey.observations.setup.codes < 0)
        & (centred | (survey.orientation >= 0))
        & survey.kinds.mounted[survey.kind]
    )
    if unnamed.any():
        count = f": {len(np.unique(survey.setup[unnamed])):,} in all" if equations.model.passed_over is None else ""
        notes.append(f"With no `setup` named, each run of rows from one station is one set-up{count}.")
    if not len(equations.model.sources.label) and survey.kinds.electronic[survey.kind].any():
        notes.append("No shared errors are given, so an instrument's additive and scale errors are not in the sigmas.")
    return list(dict.fromkeys(notes))


def _precision(adjustment: Adjustment, known: Mask, shown: Mask) -> Precision:
    equations, covariance = adjustment.solver.equations, adjustment.covariance
    coordinates = scale_rows(equations.mapping_at(adjustment.solution.state), 1.0 * known.ravel())[np.repeat(shown, 3)]
    coordinates.eliminate_zeros()
    others = parameter_functions(equations)[1]
    system = adjustment.solution.linearisation.system
    whitening = system.whitening
    root = sparse.diags_array(whitening.sigma, format="csr")
    precision = Precision(
        design=covariance.factor.design,
        errors=covariance.errors,
        datum=covariance.datum,
        labels=covariance.labels,
        names=covariance.names,
        scale=covariance.scale,
        unknowns=equations.unknowns,
        positions=equations.positions(),
        functions=sparse.vstack([coordinates, others], format="csr"),
        root=root if whitening.root is None else root @ whitening.root,
        identities={
            identity: len(equations.rows) + error for identity, error in equations.model.sources.identities.items()
        },
        factor=covariance.factor,
        loadings=None if covariance.errors is None else system.design[:, system.unknowns :],
    )
    return with_estimates(precision, equations, adjustment.solution.state)
