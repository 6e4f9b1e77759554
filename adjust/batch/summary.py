"""One row for each job, with the instrument's drift since its previous certificate."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from adjust.core.uncertain_values import UncertainValues
from adjust.network.model.certificate import ADDITIVE, SCALE
from adjust.outcome import attributes

if TYPE_CHECKING:
    import xarray as xr

_COLUMNS = {
    "name": ("", "name of the certificate's files"),
    "status": ("", "ok or failed"),
    "reason": ("", "why the job failed"),
    "procedure": ("", "procedure"),
    "serial": ("", "serial number"),
    "reflector": ("", "reflector"),
    "date": ("", "date of calibration"),
    ADDITIVE: ("m", "additive correction"),
    "additive_sigma": ("m", "standard deviation of the additive correction"),
    SCALE: ("1", "scale correction"),
    "scale_sigma": ("1", "standard deviation of the scale correction"),
    "covariance": ("m", "covariance of the two corrections"),
    "s": ("m", "experimental standard deviation of a line"),
    "dof": ("1", "degrees of freedom"),
    "rejected": ("", "tests that did not pass"),
    "conformity": ("", "verdict on the specification"),
    "warnings": ("", "warnings"),
    "previous": ("", "previous certificate of this instrument and reflector"),
    "previous_date": ("", "its date"),
    "additive_drift": ("m", "additive correction less the previous one"),
    "additive_drift_sigma": ("m", "standard deviation of that change"),
    "scale_drift": ("1", "scale correction less the previous one"),
    "scale_drift_sigma": ("1", "standard deviation of that change"),
}
_ERRORS = {ADDITIVE: "additive", SCALE: "scale"}


def summary_table(jobs: list[dict[str, Any]], earlier: list[dict[str, Any]]) -> pd.DataFrame:
    history = defaultdict(list)
    for entry in (*earlier, *jobs):
        if entry.get("serial") and entry.get("date") and entry.get(ADDITIVE):
            history[entry["serial"], entry["reflector"]].append(entry)
    rows = []
    for job in jobs:
        row = {key: job.get(key) for key in _COLUMNS}
        for quantity, word in _ERRORS.items():
            row[quantity], row[f"{word}_sigma"] = job[quantity].values() if job[quantity] else (None, None)
        row["rejected"] = " ".join(name for name, test in job["tests"].items() if not test["passed"])
        row["conformity"] = job["conformity"] and job["conformity"]["verdict"]
        row["warnings"] = " ".join(job.get("warnings", ()))
        if job[ADDITIVE] and job["date"]:
            before = [entry for entry in history[job["serial"], job["reflector"]] if entry["date"] < job["date"]]
            row |= (
                _drift(job, max(before, key=lambda entry: (bool(entry[SCALE] and job[SCALE]), entry["date"])))
                if before
                else {}
            )
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index([job["job"] for job in jobs], dtype=object, name="job"), dtype=object)
    return table.assign(
        **{
            key: table[key].astype(float) if unit else table[key].where(table[key].notna(), "")
            for key, (unit, _) in _COLUMNS.items()
        }
    )


def _drift(job: dict[str, Any], previous: dict[str, Any]) -> dict[str, Any]:
    """The errors of a baseline that served both times cancel."""
    both = [quantity for quantity in _ERRORS if job[quantity] and previous[quantity]]
    change = UncertainValues.from_plain(job["errors"]).only(both).less(UncertainValues.from_plain(previous["errors"]))
    row = {"previous": previous["name"], "previous_date": previous["date"]}
    for quantity, value, sigma in zip(both, change.values, change.sigma, strict=True):
        row |= {f"{_ERRORS[quantity]}_drift": value, f"{_ERRORS[quantity]}_drift_sigma": sigma}
    return row


def summary_dataset(table: pd.DataFrame) -> "xr.Dataset":
    import xarray as xr

    variables = {
        key: ("job", table[key].to_numpy(float if about[0] else object), attributes(*about))
        for key, about in _COLUMNS.items()
    }
    return xr.Dataset(variables, {"job": np.array(table.index, dtype=object)}, {"format": 1})
