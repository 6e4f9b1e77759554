"""Certificates and baselines as JSON and as netCDF-4. Either holds the whole of one."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from adjust.calibration.baseline import Baseline
from adjust.calibration.statement import ABSENT
from adjust.core.uncertain_values import UncertainValues
from adjust.exceptions import InputError
from adjust.formats.files import load
from adjust.formats.stored.checksums import verify_document
from adjust.network.input.content import Content
from adjust.network.model.certificate import Certificate
from adjust.outcome import Outcome, OutcomeData, Record

FORMAT = 1
CONTENT = "adjust certificate"
_Part = TypeVar("_Part")
_ATTRIBUTES = (
    "content",
    "format",
    "procedure",
    "title",
    "serial",
    "reflector",
    "date",
    "range",
    "s",
    "dof",
    "identity",
)


def as_outcome(document: dict[str, Any], *inputs: Path) -> Outcome:
    """A certificate that can be reported. The findings of its record are the whole document."""
    return Outcome(OutcomeData("certificate", {}, replace(Record.from_plain(document), findings=document), inputs))


def missing_key(document: dict[str, Any]) -> str | None:
    needed = (*_ATTRIBUTES, *ABSENT, "lines", "traceability", "warnings", "notes", "settings", "checksums")
    return next((key for key in needed if key not in document), None)


def write_certificate(document: dict[str, Any], path: Path) -> None:
    """The variables are for other programs. The attribute `certificate` is the JSON, from which it is read again."""
    from adjust.formats.stored.datasets import created
    from adjust.formats.stored.netcdf import put_column

    with created(path) as root:
        root.set_fill_off()
        root.setncatts({key: document[key] for key in _ATTRIBUTES if document[key] is not None})
        root.setncattr("certificate", json.dumps(document))
        root.createDimension("line", len(document["lines"]))
        for key, about in (("reduced", "reduced length"), ("residual", "reduced less computed")):
            values = np.array([line[key] for line in document["lines"]])
            put_column(root, key, "line", values).setncatts({"long_name": about, "units": "m"})
        if not document["errors"]:
            return
        errors = UncertainValues.from_plain(document["errors"])
        for dimension, names in (
            ("quantity", errors.quantities),
            ("other", errors.quantities),
            ("source", errors.identities),
        ):
            root.createDimension(dimension, len(names))
            put_column(root, dimension, dimension, np.array(names, dtype=object))
        for name, dimensions, values, about in (
            ("value", ("quantity",), errors.values, "correction, or distance from the first pillar"),
            ("covariance", ("quantity", "other"), errors.covariance, "covariance of the values"),
            ("loading", ("quantity", "source"), errors.loadings, "error for one standard deviation of the source"),
        ):
            variable = root.createVariable(name, "f8", dimensions)
            variable.setncatts(
                {"long_name": about, "units": "products of m and 1" if name == "covariance" else "m or 1"}
            )
            variable[:] = values


def read_document(data: bytes, name: str) -> dict[str, Any]:
    document = read_unverified(data, name)
    verify_document(document, name)
    return document


def read_unverified(data: bytes, name: str) -> dict[str, Any]:
    """What a certificate says, even if its JSON was edited."""
    try:
        if data.startswith(b"\x89HDF"):
            from adjust.formats.stored.datasets import opened

            with opened(data, name) as root:
                data = root.getncattr("certificate")
        document: dict[str, Any] = json.loads(data)
        if document["content"] != CONTENT:
            raise ValueError
        newer = document["format"] > FORMAT
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError):
        cause = "this is not a certificate's .nc or .json file as `adjust calibrate` writes it, or it is damaged"
        raise InputError(cause, name) from None
    if newer:
        raise InputError(f"this certificate has format {document['format']}, from a newer adjust", name)
    return document


def _part(
    data: bytes, name: str, procedures: tuple[str, ...], what: str, build: Callable[[dict[str, Any]], _Part]
) -> _Part:
    document = read_document(data, name)
    try:
        if document["procedure"] not in procedures:
            raise InputError(f"the procedure '{document['procedure']}' does not certify {what}", name)
        return build(document)
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"this certificate is damaged ({error})", name) from None


def read_certificate(data: bytes, name: str) -> Certificate:
    return _part(data, name, ("full", "baseline", "instrument"), "a correction", Certificate.from_document)


def read_certified_baseline(data: bytes, name: str) -> Baseline:
    return _part(data, name, ("baseline",), "a baseline", Baseline.from_document)


def load_certificate(path: Path, name: str, content: Content) -> Certificate:
    return read_certificate(load(path, name, content), name)
