"""What a survey will achieve before it is measured, and what it takes to reach a target."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adjust.arrays import Mask
from adjust.core.threads import one_thread
from adjust.exceptions import SolveError
from adjust.network.model.kinds import AXES
from adjust.network.network import Network, parts_of
from adjust.network.results.result import Between, Result
from adjust.network.results.result_data import Budget
from adjust.network.results.variables import OBSERVATION_VARIABLES, PARAMETER_VARIABLES, POINT_VARIABLES
from adjust.outcome import OutcomeData, Tabulated, data_of
from adjust.progress import phase
from adjust.studies.picking import Picker, number_candidates
from adjust.studies.planned_network import NOT_PICKED, Draft
from adjust.studies.weighting import Repetition, point_sigmas
from adjust.tables.labels import frame_of

# The columns of a result that do not depend on measured values.
_OBSERVATION_COLUMNS = (
    *("kind", "component", "from", "to", "back", "id", "instrument", "sigma", "redundancy"),
    *("detectable_bias", "bias_shift", "bias_to_noise", "used", "reason", "file", "line"),
)
_PARAMETER_COLUMNS = ("parameter", "parameter_sigma", "parameter_sigma_with_shared", "parameter_unit")
PLAN_VARIABLES = {
    "point": POINT_VARIABLES,
    "observation": OBSERVATION_VARIABLES | {"candidate": ("", "whether the reading is one of the candidates")},
    "parameter": PARAMETER_VARIABLES,
    "source": {"source": ("", "source of error")}
    | {f"source_sigma_{axis}": ("m", f"the source's part in sigma_{axis} of the weakest point") for axis in AXES},
}
_TARGET_KEYS = (
    *("target", "outcome", "candidates", "picked", "weakest_sigma_before", "repeats"),
    *("floor", "floor_point", "floor_source", "floor_source_sigma"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanData(OutcomeData):
    """A plan that was just made. A reopened one has only its tables."""

    predicted: Result
    network: Network


class Plan(Tabulated):
    """The precision that a survey will have, before it is measured. Made by `adjust.plan`.

    Every number is in metres or radians, on east, north and height.

    Examples
    --------
    >>> import adjust
    >>> plan = adjust.plan("networks/plan/network.toml")
    >>> plan
    <Plan: 6 points, 18 observations>
    """

    _data: PlanData

    def __repr__(self) -> str:
        summary = self._data.record.summary
        outcome = f", {summary['outcome']}" if summary["outcome"] else ""
        return f"<Plan: {len(self._data.tables['point']):,} points, {summary['observations']:,} observations{outcome}>"

    def between(self, start: str, end: str) -> Between:
        """The rough line from one point to another, with its predicted sigmas.

        Parameters
        ----------
        start, end : str
            Two different points. The line need not be observed.

        Returns
        -------
        Between
            In metres and radians.

        Examples
        --------
        >>> import adjust
        >>> plan = adjust.plan("networks/plan/network.toml")
        >>> start, end = plan.dataset["point"].values[[0, -1]]
        >>> plan.between(start, end).sigma_distance < 0.05
        True
        """
        return self._data.predicted.between(start, end)

    def budget(self, point: str) -> Budget:
        """Where a point's predicted uncertainty comes from.

        Parameters
        ----------
        point : str
            The point's id.

        Returns
        -------
        dict
            By source and then by axis, standard deviations in metres. Their squares add up to the point's variance.

        Examples
        --------
        >>> import adjust
        >>> plan = adjust.plan("networks/plan/network.toml")
        >>> len(plan.budget(plan.summary["weakest_point"]))
        6
        """
        return self._data.predicted.budget(point)


def make_plan(draft: Draft, target: float | None) -> Plan:
    result, facts = draft.predict(draft.candidate), dict.fromkeys(_TARGET_KEYS)
    picked = draft.candidate & data_of(result).observations["used"].to_numpy()
    doubts: list[str] = []
    if target is not None:
        facts |= {"target": target, "candidates": _count(draft, picked), "picked": 0}
        whole, before = result, None
        if draft.candidate.any():
            with suppress(SolveError):
                before = draft.predict(np.zeros_like(picked))
            if before and np.isfinite(worst := _worst(before, whole)):
                facts["weakest_sigma_before"] = worst
        with one_thread(), phase("planning"):
            if before and _worst(before, whole) <= target:
                result, facts["outcome"] = before, "reached"
            elif _worst(whole, whole) > target:
                facts |= _shortfall(draft, whole, target)
            else:
                if picked.any() and (pick := _verified_pick(draft, whole, target)):
                    result, picked = pick
                elif picked.any():
                    doubts.append("No smaller pick stood up to a full computation, so all candidates are taken.")
                facts |= {"outcome": "reached", "picked": _count(draft, picked)}
    return _tabulate(draft, result, facts, doubts)


def _count(draft: Draft, rows: Mask) -> int:
    return int(number_candidates(parts_of(draft.network)[1].survey, np.flatnonzero(rows)).max(initial=-1)) + 1


def _worst(result: Result, whole: Result) -> float:
    """The largest point sigma. It is infinite if the result lacks a coordinate or a datum that `whole` has."""
    known = [data_of(entry).points[list(AXES)].notna().to_numpy() for entry in (result, whole)]
    if data_of(result).record.left_out or result.summary["defect"] != whole.summary["defect"]:
        return np.inf
    return float(point_sigmas(result).max()) if np.array_equal(*known) else np.inf


def _verified_pick(draft: Draft, whole: Result, target: float) -> tuple[Result, Mask] | None:
    """A pick counts only once an ordinary adjustment of it has reached the target."""
    picker = Picker(whole, parts_of(draft.network)[1].survey, draft.candidate)
    best = _worst(whole, whole)
    # To the picker, an undetermined point is about a thousand times as weak as with all candidates.
    # It is also a little hopeful, by the trace of weight that it leaves to the other candidates.
    aim = max(best, min(0.9999 * target, 100 * best))
    for _ in range(6):
        picked, worst = picker.pick(aim), np.inf
        with suppress(SolveError):
            result = draft.predict(picked)
            if (worst := _worst(result, whole)) <= target:
                return result, picked
        aim = max(best, aim * (0.999 * target / worst if np.isfinite(worst) else 1 / 3))
    return None


def _shortfall(draft: Draft, whole: Result, target: float) -> dict[str, Any]:
    """Why everything on offer misses the target."""
    repetition = Repetition(whole, parts_of(draft.network)[1])
    facts: dict[str, Any] = {"outcome": "too few"}
    if floor := repetition.floor():
        facts |= {
            "outcome": "unreachable" if floor.sigma >= target else "too few",
            "floor": floor.sigma,
            "floor_point": data_of(whole).points["point"].iloc[floor.point],
            "floor_source": floor.source,
            "floor_source_sigma": floor.source_sigma,
        }
    if data_of(whole).record.left_out:
        return facts | {"outcome": "undetermined"}
    return facts | {"repeats": repetition.needed(target) if facts["outcome"] == "too few" else None}


def _tabulate(draft: Draft, result: Result, facts: dict[str, Any], doubts: list[str]) -> Plan:
    data = data_of(result)
    record, kept = data.record, ~draft.candidate | (data.observations["reason"] != NOT_PICKED).to_numpy()
    observations = data.observations[list(_OBSERVATION_COLUMNS)].assign(candidate=draft.candidate)
    observations = observations[kept].reset_index(drop=True)
    parameters = data.parameters[data.parameters["parameter_station"].isna()]
    sigmas = point_sigmas(result)
    weakest = data.points["point"].iloc[int(np.argmax(sigmas))] if sigmas.any() else None
    budget = {} if weakest is None else result.budget(weakest)
    budget = {source: shares for source, shares in budget.items() if any(shares.values())}
    tables = {
        "point": data.points,
        "observation": observations,
        "parameter": parameters[list(_PARAMETER_COLUMNS)].reset_index(drop=True),
        "source": frame_of(
            {"source": np.array(list(budget), dtype=object)}
            | {
                f"source_sigma_{axis}": np.array([shares.get(axis, np.nan) for shares in budget.values()])
                for axis in AXES
            }
        ),
    }
    summary = {key: record.summary[key] for key in ("observations", "unknowns", "defect", "dof", "datum")} | {
        "uncontrolled": int(np.count_nonzero(data.observations["used"] & data.observations["w"].isna())),
        "weakest_point": weakest,
        "weakest_sigma": float(sigmas.max()),
        "points_left_out": list(record.left_out),
        **facts,
    }
    record = replace(record, summary=summary, warnings=[*record.warnings, *doubts], left_out={}, lineage=())
    return Plan(
        PlanData("plan", tables, record, data.inputs, PLAN_VARIABLES, predicted=result, network=draft.with_only(kept))
    )
