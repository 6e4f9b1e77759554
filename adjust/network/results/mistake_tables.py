"""The mistakes that were found, as a result's tables and warnings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from adjust.exceptions import listing
from adjust.network.model.kinds import AXES
from adjust.network.quality.adjustment import Adjustment
from adjust.network.quality.mistakes import ON_A_LINE, Mistake
from adjust.network.quality.outlier_tests import Screening
from adjust.network.quality.robust import Reweighting
from adjust.network.quality.sizes import measured
from adjust.network.quality.wording import likeliest, name_of, place_of, rivals_of, size_of, statement
from adjust.network.results.quality_tables import on_local_axes
from adjust.tables.labels import frame_of, labels

# Results have one word for the mistakes that differ only in which readings they reach.
_WORDS = {
    "standing ht": "ht",
    **dict.fromkeys(("set-up prism", "standing prism", "reflector"), "prism"),
    "station name": "name",
    "swapped axes": "control",
}
_DISPLACEMENTS = ("control", "swapped axes", "centring", "target centring")


def mistake_tables(adjustment: Adjustment, observations: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """`blunder` has those that were dealt with, and `mistake` those that are still in.

    Also enters the removed readings' sizes in the table of observations.
    """
    quality, screening = adjustment.quality, adjustment.screening
    found, survey = quality.snooping.found, screening.solver.equations.model.survey
    if found and (quality.reweighting or quality.estimate):
        found = measured(screening.solver, screening.solution, quality.snooping.original, found)
    if removed := [mistake for mistake in found if mistake.remedy == "removed"]:
        sizes = observations["estimated_blunder"].to_numpy().copy()
        for mistake in removed:
            rows, slots = mistake.measured(survey)
            sizes[rows] = mistake.errors[slots]
        observations["estimated_blunder"] = sizes
    down = _down_weighted(screening, quality.reweighting) if quality.reweighting else []
    actions = [*(mistake.remedy for mistake in found), *["down-weighted"] * len(down)]
    left_in = quality.snooping.left_in
    return {
        "blunder": _table(adjustment, "blunder", [*found, *down], actions),
        "mistake": _table(
            adjustment, "mistake", left_in, ["not located" if one.tied else "left in" for one in left_in]
        ),
    }


def _table(adjustment: Adjustment, dimension: str, mistakes: Sequence[Mistake], actions: Sequence[str]) -> pd.DataFrame:
    if not mistakes:
        return pd.DataFrame()
    survey, scale = adjustment.quality.snooping.original.survey, adjustment.screening.level.scale
    ids, each = np.r_[survey.points.id, [""]], np.arange(len(mistakes))
    row = np.array([mistake.rows[0] if mistake.kind in ON_A_LINE else -1 for mistake in mistakes])
    kinds, ends = [], []
    for mistake, own in zip(mistakes, row.tolist(), strict=True):
        kind = survey.kinds[survey.kind[own]].name if mistake.kind == "reading" else mistake.kind
        kinds.append("control" if kind == "coordinate" else _WORDS.get(kind, kind))
        ends.append(ids[survey.ends[:, own]] if own >= 0 else (ids[mistake.point] or mistake.subject, "", ""))
    files, lines = zip(*(place_of(survey, mistake) for mistake in mistakes), strict=True)
    size, sigma, quantity = zip(*(size_of(survey, mistake, scale) for mistake in mistakes), strict=True)
    compound = np.array([mistake.kind in _DISPLACEMENTS for mistake in mistakes])
    compound |= (row >= 0) & (survey.kinds.slot[survey.kind[row]] >= 0)
    errors = on_local_axes(adjustment, row, np.array([mistake.errors for mistake in mistakes]))
    describe = statement if dimension == "blunder" else likeliest
    columns = {
        "kind": labels(each, kinds),
        **{name: labels(each, (own[end] for own in ends)) for end, name in enumerate(("from", "to", "back"))},
        "file": labels(each, (file or "" for file in files)),
        "line": np.array(lines, dtype=np.int32),
        "action": labels(each, actions),
        "size": np.array(size),
        "sigma": np.array(sigma),
        **{f"error_{axis}": np.where(compound, errors[:, i], np.nan) for i, axis in enumerate(AXES)},
        "rivals": labels(each, (rivals_of(survey, mistake) for mistake in mistakes)),
        "quantity": labels(each, quantity),
        "description": labels(each, (describe(survey, mistake, scale) for mistake in mistakes)),
    }
    return frame_of({f"{dimension}_{name}": column for name, column in columns.items()})


def _down_weighted(screening: Screening, reweighting: Reweighting) -> list[Mistake]:
    """Each reading or whole vector that has less weight, with its errors."""
    equations, down = screening.solver.equations, reweighting.rows
    survey, each = equations.model.survey, np.arange(len(down))
    places, slot = equations.rows.searchsorted(down), np.maximum(survey.kinds.slot[survey.kind[down]], 0)
    stated = reweighting.stated[down] ** 2
    extra = np.zeros(len(equations.rows) + 1)
    extra[places] = survey.sigma[down] ** 2 - stated
    errors, covariance = np.full((len(down), 3), np.nan), np.zeros((len(down), 3, 3))
    errors[each, slot] = screening.readings.blunder[places]
    covariance[each, slot, slot] = np.fmax(1 / screening.readings.variance[places] - extra[places], stated)

    # One wrong antenna height is in all three geocentric components, and is one blunder.
    members, tests = screening.solver.groups.readings, screening.groups
    checked = np.flatnonzero(tests.rank[: len(members)] == np.count_nonzero(members >= 0, axis=1))
    group_of = np.full(len(extra), -1)
    group_of[members[checked]] = checked[:, None]
    whole = np.flatnonzero(group_of[places] >= 0)
    group = group_of[places[whole]]
    errors[whole] = np.where(members[group] >= 0, tests.errors[group], np.nan)
    covariance[whole] = tests.root[group] @ tests.root[group].mT - extra[members[group]][:, :, None] * np.eye(3)
    kept = np.union1d(np.setdiff1d(each, whole), whole[np.unique(group, return_index=True)[1]])
    return [Mistake("reading", (int(down[k]),), errors=errors[k], covariance=covariance[k]) for k in kept.tolist()]


def mistake_warnings(adjustment: Adjustment) -> list[str]:
    snooping, warnings = adjustment.quality.snooping, []
    survey, found = snooping.original.survey, snooping.found
    if released := [survey.points.id[mistake.point] for mistake in found if mistake.remedy == "released"]:
        warnings.append(f"Control that the readings contradict is released, and adjusted as new: {listing(released)}.")
    for mistake in found:
        if mistake.correction:
            warnings.append(f"This result corrects the input, which should be mended: {statement(survey, mistake)}.")
    if holding := [name_of(survey, mistake) for mistake in found if mistake.holds_datum]:
        warnings.append(f"The datum still rests on what no reading checks of {listing(holding)}.")
    doubtful = [mistake for mistake in found if mistake.rivals]
    for mistake in doubtful[:10]:
        warnings.append(
            f"The mistake found in {name_of(survey, mistake)} cannot be told apart from one in "
            f"{rivals_of(survey, mistake, 4)}. If it lies there, it may still be in the coordinates. Check both."
        )
    if len(doubtful) > 10:
        warnings.append(f"{len(doubtful) - 10:,} more findings are as doubtful: see the list of blunders.")
    checks = adjustment.quality.checks
    for mistake in snooping.left_in[:10] if checks.snoop or checks.robust else ():
        if mistake.rivals:
            among = listing(dict.fromkeys(name_of(survey, one) for one in (mistake, *mistake.rivals)), 8)
            warnings.append(f"A blunder is left in, as these cannot be told apart: {among}.")
        else:
            warnings.append(f"A blunder is left in, as nothing would be checked without {name_of(survey, mistake)}.")
    return warnings
