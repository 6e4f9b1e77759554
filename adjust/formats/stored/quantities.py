"""Quantities of stored results and certificates, with their errors traced to sources that other files may share."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adjust.core.uncertain_values import UncertainValues
from adjust.exceptions import InputError, suggest
from adjust.formats.files import load
from adjust.formats.stored.certificate import read_document
from adjust.formats.stored.netcdf import content_of, read_result
from adjust.network.input.content import Content
from adjust.network.model.certificate import SCALE
from adjust.network.model.kinds import AXES
from adjust.network.results.result import Result
from adjust.network.results.result_data import ResultData
from adjust.outcome import data_of
from adjust.studies.movement.epoch import Epoch


@dataclass(frozen=True)
class Stored:
    """In metres, radians and plain ratios. `lineage` is a result's own readings, and then those of its control."""

    errors: UncertainValues
    units: list[str]
    lineage: list[str]


def read_quantities(path: Path, name: str, quantities: list[str], content: Content) -> Stored:
    data = load(path, name, content)
    if path.suffix.lower() == ".nc" and content_of(path) != "certificate":
        return _of_result(read_result(path), name, quantities, content.checksums[name])
    document = read_document(data, name)
    try:
        errors = UncertainValues.from_plain(document["errors"])
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{name} certifies no quantity, or is damaged") from None
    for quantity in quantities:
        if quantity not in errors.quantities:
            raise InputError(f"{name} has no quantity '{quantity}'; {suggest(quantity, errors.quantities)}")
    units = ["1" if quantity == SCALE else "m" for quantity in quantities]
    return Stored(errors.only(quantities), units, [])


def _locate(data: ResultData, file: str, quantity: str) -> tuple[int, float, str]:
    """A quantity's row of the result's functions, its value and its unit."""
    parameters = data.parameters
    for row in np.flatnonzero(parameters["parameter"] == quantity).tolist():
        value, unit = (parameters[f"parameter_{key}"].iloc[row] for key in ("value", "unit"))
        return 3 * len(data.points) + row, float(value), str(unit)
    name, _, axis = quantity.rpartition(".")
    if not name or axis not in tuple(AXES):
        advice = suggest(quantity, [f"{data.ids[0]}.{axis}" for axis in AXES] + list(parameters["parameter"][:20]))
        raise InputError(f"{file} has no quantity '{quantity}'; {advice}")
    point = data.point(name)
    if np.isnan(value := data.coordinates[point, AXES.index(axis)]):
        raise InputError(f"point '{name}' of {file} has no {axis}")
    return 3 * point + AXES.index(axis), float(value), "m"


def _of_result(result: Result, file: str, quantities: list[str], digest: str) -> Stored:
    data = data_of(result)
    rows, values, units = zip(*(_locate(data, file, quantity) for quantity in quantities), strict=True)
    covariance, functions = data.precision.covariance, data.precision.functions[list(rows)]
    identities = data.precision.identities | Epoch(result, file).identities
    identified = covariance.loadings(functions, np.array(list(identities.values()), dtype=int))
    total = covariance.of(functions)
    scale = np.where(np.diag(total) > 0, np.sqrt(np.abs(np.diag(total))), 1.0)
    variances, directions = np.linalg.eigh((total - identified @ identified.T) / np.outer(scale, scale))
    own = scale[:, None] * directions * np.sqrt(np.maximum(variances, 0))
    lineage, summary = data.record.lineage, result.summary
    # An instrument goes on drifting between jobs.
    keys = [f"{digest}/{key}" if key.endswith("_drift") else key for key in identities]
    keys += [f"{digest}/{column}" for column in range(own.shape[1])]
    names = [covariance.names[covariance.labels[row]] for row in identities.values()] + [file] * own.shape[1]
    dofs = {file: float(summary["dof"])} if summary["variance"] == "aposteriori" else {}
    errors = UncertainValues(
        tuple(quantities), np.array(values), np.hstack([identified, own]), tuple(keys), tuple(names), dofs
    )
    return Stored(errors, list(units), list(lineage))
