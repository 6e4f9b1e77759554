"""The comparison of two epochs: its table, its summary and its warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Mask
from adjust.core.statistics import ellipse
from adjust.exceptions import InputError, counted, listing, suggest
from adjust.network.model.kinds import AXES
from adjust.network.results.variables import POINT_VARIABLES
from adjust.outcome import OutcomeData, Record, Tabulated
from adjust.studies.movement.difference import DENSE, Difference
from adjust.studies.movement.epoch import Epoch, check_pair
from adjust.studies.movement.stability import GroupSearch, StableGroup, quantile
from adjust.tables.labels import frame_of, labels

_POINT = {
    **{name: POINT_VARIABLES[name] for name in ("point", *AXES)},
    **{f"d{axis}": ("m", f"displacement in {POINT_VARIABLES[axis][1]}, second less first") for axis in AXES},
    **{f"sigma_d{axis}": ("m", f"standard deviation of d{axis}") for axis in AXES},
    **{f"cov_{a}{b}": ("m2", f"covariance of d{a} and d{b}") for a, b in ("en", "eh", "nh")},
    "confidence_major": ("m", "semi-major axis of the displacement's confidence ellipse"),
    "confidence_minor": ("m", "semi-minor axis of the displacement's confidence ellipse"),
    "confidence_azimuth": ("rad", "azimuth of the confidence ellipse's major axis"),
    "confidence_h": ("m", "half-width of the confidence interval of dh"),
    "statistic": ("1", "weighted square of the displacement"),
    "critical_value": ("1", "limit of the statistic, for all points together"),
    "conditional_statistic": ("1", "weighted square of what the other stable points do not explain"),
    "conditional_critical_value": ("1", "limit of the conditional statistic, for all points together"),
    "moved": ("", "whether either statistic is over its limit"),
    "stable": ("", "whether the point is one of those that the others are compared with"),
}
_UNMATCHED = {"unmatched_point": ("", "point that is not compared"), "only_in": ("", "the epoch that measured it")}
COMPARISON_VARIABLES = {"point": _POINT, "unmatched_point": _UNMATCHED}


class Comparison(Tabulated):
    """The movement between two epochs. Made by `adjust.compare`.

    `dataset` has each point's displacement `de`, `dn` and `dh`, which is second less first in metres, and its tests.

    Examples
    --------
    >>> import adjust
    >>> first = adjust.read("networks/monitoring/network.toml").adjust()
    >>> second = adjust.read("networks/monitoring/later.toml").adjust()
    >>> adjust.compare(first, second).summary["stability"]
    'found'
    """

    @property
    def moved(self) -> list[str]:
        """The points whose displacement is significant.

        Returns
        -------
        list of str
            Their ids. `summary["stability"]` says how far the stable points, and so this list, can be trusted.

        Examples
        --------
        >>> import adjust
        >>> first = adjust.read("networks/monitoring/network.toml").adjust()
        >>> second = adjust.read("networks/monitoring/later.toml").adjust()
        >>> adjust.compare(first, second).moved
        ['D3', 'D4']
        """
        points = self._data.tables["point"]
        return list(points["point"][points["moved"]])

    def __repr__(self) -> str:
        return "<Comparison: {points:,} points, {moved:,} moved, {stable:,} stable>".format(**self.summary)


def compare_epochs(first: Epoch, second: Epoch, named: Sequence[str] | None, confidence: float) -> Comparison:
    difference = Difference(first, second)
    warnings = check_pair(first, second, difference.components.any(axis=0))
    if difference.is_mirrored():
        raise InputError(
            f"{second.name} is the mirror image of {first.name}. Check their axes, or give both the same approximate "
            "coordinates"
        )
    if np.count_nonzero(difference.components) <= len(difference.motions):
        raise InputError(f"the common points ({listing(difference.ids)}) only just give a datum, and leave no test")
    candidates = _candidates(difference, named)
    summaries = [epoch.result.summary for epoch in (first, second)]
    # Each epoch has a variance factor of its own. The smaller redundancy is safe whatever their shares are.
    dof = min((summary["dof"] for summary in summaries if summary["variance"] == "aposteriori"), default=None)

    difference.align(candidates)
    search = GroupSearch(difference, confidence, dof)
    groups = search.groups(candidates)
    # A gross displacement turns the first fit, and the covariance with it.
    if groups and groups[0].size < np.count_nonzero(candidates) and _turned(difference, groups[0]):
        search = GroupSearch(difference, confidence, dof)
        groups = search.groups(candidates)
    trial = groups[0] if groups else search.trial(candidates)
    stability, doubts = _judge(difference, search, groups, candidates, named is not None)

    points = _points(difference, trial, stability != "none", confidence, dof)
    exact = difference.matrix is not None and trial.rank > 0
    summary = {
        "points": len(points),
        "moved": int(points["moved"].sum()),
        "stable": int(points["stable"].sum()),
        "stability": stability,
        "confidence": confidence,
        "defect": len(difference.motions),
        "dof": dof,
        "congruence_statistic": trial.squares if exact else None,
        "congruence_dof": trial.rank if exact else None,
        "congruence_critical_value": float(quantile(trial.rank, 1 - confidence, dof)) if exact else None,
        "shared_sources": difference.common.names,
        "datum": _datum(difference, trial),
    }
    if (first.has_control or second.has_control) and not difference.same_control:
        warnings.append(
            "The epochs have different control, so they are fitted to each other on the stable points. Any strain "
            "that the control put into an epoch remains, and looks like movement."
        )
    if not difference.common.exact:
        warnings.append(
            "Each epoch holds points of the common control that the other does not, and neither result says how those "
            "are correlated. The rest cancels, but the sigmas are not exact. List the same control points in both."
        )
    rank = int(difference.components.sum(axis=1).max())
    if (blunting := float(np.sqrt(quantile(rank, search.tail, dof) / quantile(rank, search.tail, None)))) > 2:
        warnings.append(
            f"The sigmas are a posteriori, from only {counted(dof or 0, 'degree')} of freedom, so a movement must be "
            f"{blunting:,.0f} times as large to be found as with known sigmas. If the stated errors can be trusted, "
            "adjust both epochs with --variance apriori."
        )
    records = {"first": first.data.record, "second": second.data.record}
    record = Record(
        title=" → ".join(dict.fromkeys(one.title for one in records.values() if one.title)),
        summary=summary,
        warnings=[*doubts, *warnings],
        notes=_notes(difference),
        epochs=[first.name, second.name],
        settings=first.data.record.settings,
        conventions=first.data.record.conventions,
        checksums={f"{word}/{file}": it for word, one in records.items() for file, it in one.checksums.items()},
    )
    tables, inputs = (
        {"point": points, "unmatched_point": _unmatched(difference)},
        first.data.inputs + second.data.inputs,
    )
    return Comparison(OutcomeData("comparison", tables, record, inputs, COMPARISON_VARIABLES))


def _turned(difference: Difference, trial: StableGroup) -> bool:
    return bool(len(difference.motions)) and difference.align(trial.stable) > 1e-3


def _candidates(difference: Difference, named: Sequence[str] | None) -> Mask:
    if named is None:
        return np.ones(len(difference.ids), dtype=bool)
    for name in named:
        if name not in difference.ids:
            known = any(name in epoch.data.ids for epoch in difference.epochs)
            cause = "is not measured in both epochs" if known else f"is unknown; {suggest(name, difference.ids[:5000])}"
            raise InputError(f"the stable point '{name}' {cause}")
    candidates = np.asarray(difference.ids.isin(named))
    if not difference.settles(candidates):
        raise InputError(
            f"the stable points ({listing(named)}) do not settle the datum, which has a defect of "
            f"{len(difference.motions)}; name more"
        )
    return candidates


def _judge(
    difference: Difference, search: GroupSearch, groups: list[StableGroup], candidates: Mask, named: bool
) -> tuple[str, list[str]]:
    """How far the stable points can be trusted, and why."""
    ids, floating = difference.ids, len(difference.motions) > 0
    if not groups:
        trial = search.trial(candidates)
        if named and not trial.rank and trial.excess[candidates].max() <= 1:
            return "untested", ["The stable points only just give a datum, so nothing tests whether they moved."]
        return "none", [
            f"No group among {'the points named as stable' if named else 'the points'} kept its shape. The "
            "displacements are in a datum of all of them, and do not tell which points moved."
        ]
    best, stability, warnings = groups[0], "found", []
    rejected = candidates & ~best.stable
    if named and rejected.any():
        warnings.append(f"Named as stable, but rejected by the tests: {listing(ids[rejected])}.")
    if (rival := search.rival(groups)) is not None:
        stability = "ambiguous"
        warnings.append(
            f"The epochs fit about as well if {listing(ids[best.stable & ~rival.stable])} moved in place of "
            f"{listing(ids[rival.stable & ~best.stable])}."
        )
    if floating and 2 * best.size <= np.count_nonzero(candidates):
        stability = "ambiguous"
        warnings.append(
            f"Only {best.size:,} of {np.count_nonzero(candidates):,} points kept their shape, and those may have moved "
            "together. Name the points that are on firm ground as stable."
        )
    if not floating and 2 * np.count_nonzero(best.excess > 1) > len(ids):
        warnings.append("Most points moved against the control, so it may be the control that moved.")
    blocks = search.groups(rejected) if floating and np.count_nonzero(rejected) > 1 else []
    if blocks:
        warnings.append(
            f"{counted(blocks[0].size, 'point')} ({listing(ids[blocks[0].stable])}) kept their shape among themselves. "
            "The readings cannot tell whether they moved as a block or the others did; the larger group is taken as "
            "stable."
        )
    return stability, warnings


def _points(
    difference: Difference, trial: StableGroup, trusted: bool, confidence: float, dof: int | None
) -> pd.DataFrame:
    found, present, reference = difference.on(trial.stable), difference.components, difference.reference
    blocks = np.where(np.abs(found.blocks) > difference.negligible, found.blocks, 0)
    blocks = np.where(present[:, :, None] & present[:, None, :], blocks, np.nan)
    values, sigma = np.where(present, found.values, np.nan), np.sqrt(np.maximum(blocks.diagonal(0, 1, 2), 0))
    major, minor, azimuth = ellipse(blocks[:, 0, 0], blocks[:, 1, 1], blocks[:, 0, 1])
    line, plane = np.sqrt(quantile(np.array([1, 2]), 1 - confidence, dof))
    columns: list[Any] = [
        difference.ids.to_numpy(),
        *reference.epoch.data.coordinates[reference.points].T,
        *values.T,
        *sigma.T,
        *(blocks[:, i, j] for i, j in ((0, 1), (0, 2), (1, 2))),
        *(plane * major, plane * minor, azimuth, line * sigma[:, 2]),
        *(trial.statistics[0], trial.critical[0], trial.statistics[1], trial.critical[1]),
        trial.excess > 1,
        trial.stable & trusted,
    ]
    return frame_of(dict(zip(_POINT, columns, strict=True)))


def _unmatched(difference: Difference) -> pd.DataFrame:
    names = [
        epoch.data.ids[epoch.observed.any(axis=1) & ~epoch.data.ids.isin(difference.ids)] for epoch in difference.epochs
    ]
    every = names[0].append(names[1]).unique()
    codes = every.isin(names[0]) + 2 * every.isin(names[1]) - 1
    words = labels(codes, ("first", "second", "both, on different axes"))
    return frame_of({"unmatched_point": every.to_numpy(dtype=object), "only_in": words})


def _datum(difference: Difference, trial: StableGroup) -> str:
    if not len(difference.motions):
        return "That of the control, which is the same in both epochs."
    return (
        f"{'The common control, and then least' if difference.same_control else 'Least'} change of "
        f"{counted(trial.size, 'point')} ({listing(difference.ids[trial.stable], 6)}), on the axes of "
        f"{difference.reference.epoch.name}."
    )


def _notes(difference: Difference) -> list[str]:
    notes, first = [], difference.epochs[0]
    fixed = first.fixed[difference.points[0]].any(axis=1)
    if difference.same_control and fixed.any():
        notes.append(
            f"What is fixed ({listing(difference.ids[fixed], 6)}) is taken as unmoved. To test it, adjust both epochs "
            "as free networks."
        )
    if not difference.common.names:
        notes.append(
            "The epochs' errors are taken as independent. An instrument's errors cancel only if both give it the same "
            "`serial` or certificate."
        )
    if difference.matrix is None:
        notes.append(f"With more than {DENSE} coordinates in common there is no conditional test or congruence test.")
    return notes
