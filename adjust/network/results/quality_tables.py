"""What quality control found, as a result's tables and warnings."""

from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers
from adjust.exceptions import counted, listing
from adjust.network.model.kinds import AXES
from adjust.network.quality.adjustment import Adjustment
from adjust.network.quality.variance_components import ONE_LENGTH, ZERO
from adjust.tables.labels import as_labels, frame_of, labels


def _subjects(adjustment: Adjustment, row: Integers, point: Integers) -> dict[str, Any]:
    """The columns that name a reading, or where `row` is −1 a held point."""
    survey = adjustment.solver.equations.model.survey
    observations, points, held = survey.observations, survey.points, row < 0
    control = held | survey.kinds.named("coordinate")[survey.kind[row]]
    ends = np.where(held, [point, np.full_like(point, -1)], survey.ends[:2, row])
    ids = np.r_[points.id, [""]]
    files = np.where(held, points.file[point], np.asarray(observations.file[row], dtype=object))
    return {
        "kind": labels(np.where(control, len(survey.kinds), survey.kind[row]), [*survey.kinds.names, "control"]),
        **{name: as_labels(ids[end]) for name, end in zip(("from", "to"), ends, strict=True)},
        "file": as_labels(files),
        "line": np.where(held, points.line[point], observations.line[row]).astype(np.int32),
    }


def on_local_axes(adjustment: Adjustment, row: Integers, errors: Floats) -> Floats:
    """Errors of vectors and positions on east, north and height."""
    equations = adjustment.solver.equations
    survey, errors = equations.model.survey, errors.copy()
    turned = np.flatnonzero((row >= 0) & survey.kinds.geocentric[survey.kind[row]])
    if len(turned):
        scene = equations.model.earth.place(equations.coordinates(adjustment.solution.state), equations.origin)
        errors[turned] = np.einsum("kij,kj->ki", scene.geocentric_axes(survey.ends[:, row[turned]]), errors[turned])
    return errors


def group_table(adjustment: Adjustment) -> pd.DataFrame:
    screening = adjustment.screening
    groups, tests, level = screening.solver.groups, screening.groups, screening.level
    row = np.r_[screening.solver.equations.rows[groups.readings.max(axis=1)], -1 + 0 * groups.points]
    point = np.r_[np.zeros(len(groups.readings), dtype=int), groups.points]
    rank = tests.rank
    present = np.vstack([groups.readings >= 0, groups.held]) & (rank > 0)[:, None]
    errors = on_local_axes(adjustment, row, np.where(present, tests.errors, np.nan))
    columns = {
        "dof": rank.astype(np.int32),
        "statistic": np.where(rank > 0, tests.squares / level.scale, np.nan),
        "critical_value": level.critical(rank),
        "suspect": level.exceeds(tests.squares, rank),
        **{f"error_{axis}": errors[:, i] for i, axis in enumerate(AXES)},
    }
    columns = _subjects(adjustment, row, point) | columns
    return frame_of({f"group_test_{name}": column for name, column in columns.items()})


def component_table(adjustment: Adjustment) -> pd.DataFrame:
    estimate, survey = adjustment.quality.estimate, adjustment.solver.equations.model.survey
    if estimate is None or not estimate.components:
        return pd.DataFrame()
    components = estimate.components
    first = estimate.rows[[one.readings[0] for one in components]]
    names = {
        "instrument": labels(survey.instrument[first], survey.instruments),
        "kind": labels(survey.kind[first], survey.kinds.names),
        "group": survey.observations.group[first],
    }
    stated, factor, sigma, redundancy = (
        np.array([getattr(one, name) for one in components]) for name in ("stated", "factor", "sigma", "redundancy")
    )
    factor = np.where([one.estimated for one in components], factor, np.nan)
    unit = np.where([one.part == "ppm" for one in components], 2, survey.kinds.angular[survey.kind[first]])
    columns = {
        **{name: column if name in estimate.by else labels(-1 + 0 * first, []) for name, column in names.items()},
        "part": labels(np.arange(len(first)), (one.part for one in components)),
        "readings": np.array([len(one.readings) for one in components], dtype=np.int32),
        "redundancy": redundancy,
        "factor": factor,
        "factor_sigma": sigma,
        "stated": stated,
        "value": stated * factor,
        "sigma": stated * sigma,
        "unit": labels(np.where(np.isnan(stated), -1, unit), ["m", "rad", "1"]),
        "remark": labels(np.arange(len(first)), (one.remark for one in components)),
    }
    return frame_of({f"variance_component_{name}": column for name, column in columns.items()})


def quality_warnings(adjustment: Adjustment, tables: dict[str, pd.DataFrame]) -> list[str]:
    quality, screening = adjustment.quality, adjustment.screening
    survey, warnings = adjustment.solver.equations.model.survey, []
    if screening.bulk > 1 and (quality.checks.snoop or quality.checks.robust):
        warnings.append(
            f"The typical reading errs by {screening.bulk:.2g} times its sigma, so only what stands out from that "
            "counts as a blunder. Check the sigmas with --variance-components"
            + ("; for very many blunders, use --robust." if quality.checks.snoop else ".")
        )
    if reweighting := quality.reweighting:
        if len(reweighting.rivals):
            warnings.append(
                "Only down-weighted readings checked, and cannot be told apart from, "
                f"{listing(map(survey.observations.describe, reweighting.rivals[:1000]), 6)}. If a blunder lies "
                "there, it is still in the coordinates. Measure them again."
            )
        if not reweighting.settled:
            warnings.append("The robust weights did not settle. Those of the last step are used.")
    if estimate := quality.estimate:
        for k, one in enumerate(estimate.components):
            # Parts that are scaled together are spoken of once.
            if one.remark not in ("", ZERO) and not (k and estimate.components[k - 1].readings is one.readings):
                words = tables["variance_component"].iloc[k, :3]
                name = " ".join(word for word in words if isinstance(word, str)) or "readings with no group"
                ending = "" if one.remark == ONE_LENGTH else "; the stated sigma is kept"
                warnings.append(f"The sigma of {name} ({counted(len(one.readings), 'reading')}): {one.remark}{ending}.")
        if not estimate.components:
            warnings.append("There is no variance component to estimate: observed coordinates keep their sigmas.")
        if not estimate.settled:
            warnings.append("The variance components did not settle. Those of the last step are used.")
    return warnings
