"""Reopens whatever was stored: a result, a plan, a comparison, a coverage run or a certificate."""

import re
from pathlib import Path

from adjust.exceptions import InputError
from adjust.formats.files import read_bytes
from adjust.formats.stored.certificate import StoredCertificate, read_document
from adjust.formats.stored.netcdf import content_of, read_result, read_tables
from adjust.outcome import Outcome, Tabulated


def open_stored(path: Path) -> Outcome:
    content = "certificate" if path.suffix.lower() == ".json" else content_of(path)
    if content == "certificate":
        data = read_bytes(path)
        if re.match(rb'\s*{\s*"format":\s*\d+,\s*"title"', data):
            raise InputError("only a certificate can be reopened from JSON; give this result's .nc file", path.name)
        document = read_document(data, path.name)
        if missing := StoredCertificate.missing(document):
            raise InputError(f"this certificate is damaged: it has no '{missing}'", path.name)
        return StoredCertificate({}, document, (path.resolve(),))
    if content not in ("plan", "comparison", "coverage"):
        return read_result(path)
    from adjust.studies.coverage import Coverage
    from adjust.studies.movement.comparison import Comparison
    from adjust.studies.plan import PlanTables

    kinds: list[type[Tabulated]] = [Coverage, Comparison, PlanTables]
    return read_tables(path, next(kind for kind in kinds if kind._content == content))
