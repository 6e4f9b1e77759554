"""What a survey will achieve before it is measured, and what it takes to reach a target."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import Mask
from adjust.core.threads import one_thread
from adjust.exceptions import SolveError, counted
from adjust.network.model.kinds import AXES
from adjust.network.network import Network
from adjust.network.results.result import Between, Budget, Result
from adjust.network.results.variables import OBSERVATION_VARIABLES, PARAMETER_VARIABLES, POINT_VARIABLES
from adjust.outcome import Tabulated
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
_VARIABLES = {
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


class PlanTables(Tabulated):
    """What is stored of a plan."""

    _content = "plan"
    _variables = _VARIABLES


class Plan(PlanTables):
    """Made by `adjust.plan`. Metres and radians, on east, north and height."""

    def __init__(
        self, tables: dict[str, pd.DataFrame], record: dict[str, Any], predicted: Result, network: Network
    ) -> None:
        super().__init__(tables, record, predicted._inputs)
        self._predicted, self._network = predicted, network

    def __repr__(self) -> str:
        summary = self._record["summary"]
        outcome = f", {summary['outcome']}" if summary["outcome"] else ""
        return f"<Plan: {len(self._tables['point']):,} points, {summary['observations']:,} observations{outcome}>"

    def between(self, start: str, end: str) -> Between:
        """As `Result.between`: the rough line from `start` to `end`, with its predicted sigmas."""
        return self._predicted.between(start, end)

    def budget(self, point: str) -> Budget:
        """As `Result.budget`: where a point's predicted uncertainty comes from."""
        return self._predicted.budget(point)


def make_plan(draft: Draft, target: float | None) -> Plan:
    result, facts = draft.predict(draft.candidate), dict.fromkeys(_TARGET_KEYS)
    picked = draft.candidate & result._observations["used"].to_numpy()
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
                if picked.any():
                    result, picked = _verified_pick(draft, whole, target) or (whole, picked)
                facts |= {"outcome": "reached", "picked": _count(draft, picked)}
    return _tabulate(draft, result, facts)


def _count(draft: Draft, rows: Mask) -> int:
    return int(number_candidates(draft.network._model.survey, np.flatnonzero(rows)).max(initial=-1)) + 1


def _worst(result: Result, whole: Result) -> float:
    """The largest point sigma. It is infinite if the result lacks a coordinate or a datum that `whole` has."""
    known = [entry._points[list(AXES)].notna().to_numpy() for entry in (result, whole)]
    if result._record["left_out"] or result.summary["defect"] != whole.summary["defect"]:
        return np.inf
    return float(point_sigmas(result).max()) if np.array_equal(*known) else np.inf


def _verified_pick(draft: Draft, whole: Result, target: float) -> tuple[Result, Mask] | None:
    """A pick counts only once an ordinary adjustment of it has reached the target."""
    picker = Picker(whole, draft.network._model.survey, draft.candidate)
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
    whole._record["warnings"].append("No smaller pick stood up to a full computation, so all candidates are taken.")
    return None


def _shortfall(draft: Draft, whole: Result, target: float) -> dict[str, Any]:
    """Why everything on offer misses the target."""
    repetition = Repetition(whole, draft.network._model)
    facts: dict[str, Any] = {"outcome": "too few"}
    if floor := repetition.floor():
        facts |= {
            "outcome": "unreachable" if floor.sigma >= target else "too few",
            "floor": floor.sigma,
            "floor_point": whole._points["point"].iloc[floor.point],
            "floor_source": floor.source,
            "floor_source_sigma": floor.source_sigma,
        }
    if whole._record["left_out"]:
        return facts | {"outcome": "undetermined"}
    return facts | {"repeats": repetition.needed(target) if facts["outcome"] == "too few" else None}


def _tabulate(draft: Draft, result: Result, facts: dict[str, Any]) -> Plan:
    record, kept = result._record, ~draft.candidate | (result._observations["reason"] != NOT_PICKED).to_numpy()
    observations = result._observations[list(_OBSERVATION_COLUMNS)].assign(candidate=draft.candidate)
    observations = observations[kept].reset_index(drop=True)
    parameters = result._parameters[result._parameters["parameter_station"].isna()]
    sigmas = point_sigmas(result)
    weakest = result._points["point"].iloc[int(np.argmax(sigmas))] if sigmas.any() else None
    budget = {} if weakest is None else result.budget(weakest)
    budget = {source: shares for source, shares in budget.items() if any(shares.values())}
    tables = {
        "point": result._points,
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
    summary = {key: record["summary"][key] for key in ("observations", "unknowns", "defect", "dof", "datum")} | {
        "uncontrolled": int(np.count_nonzero(result._observations["used"] & result._observations["w"].isna())),
        "weakest_point": weakest,
        "weakest_sigma": float(sigmas.max()),
        "points_left_out": list(record["left_out"]),
        **facts,
    }
    # The result counts the candidates that were passed over among its readings and set-ups.
    warnings = [warning for warning in record["warnings"] if NOT_PICKED not in warning]
    if len(warnings) < len(record["warnings"]) and (unused := np.count_nonzero(~observations["used"])):
        warnings.append(f"Left out of the plan: {counted(unused, 'observation')}. Its table gives the reasons.")
    notes = [re.sub(r"(?<=is one set-up): [\d,]+ in all", "", note) for note in record["notes"]]
    stated = {key: record[key] for key in ("title", "version", "settings", "checksums", "gama")}
    return Plan(
        tables, stated | {"summary": summary, "warnings": warnings, "notes": notes}, result, draft.with_only(kept)
    )
