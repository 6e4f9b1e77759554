"""Reopens whatever was stored: a result, a plan, a comparison, a coverage run or a certificate."""

import re
from pathlib import Path

from adjust.exceptions import InputError
from adjust.formats.files import read_bytes
from adjust.formats.stored.certificate import as_outcome, missing_key, read_document
from adjust.formats.stored.netcdf import content_of, read_result, read_tables
from adjust.outcome import Outcome


def open_stored(path: Path) -> Outcome:
    content = "certificate" if path.suffix.lower() == ".json" else content_of(path)
    if content == "certificate":
        data = read_bytes(path)
        if re.match(rb'\s*{\s*"format":\s*\d+,\s*"title"', data):
            raise InputError("only a certificate can be reopened from JSON; give this result's .nc file", path.name)
        document = read_document(data, path.name)
        if missing := missing_key(document):
            raise InputError(f"this certificate is damaged: it has no '{missing}'", path.name)
        return as_outcome(document, path.resolve())
    if content not in ("plan", "comparison", "coverage"):
        return read_result(path)
    from adjust.studies.coverage import COVERAGE_VARIABLES
    from adjust.studies.movement.comparison import COMPARISON_VARIABLES
    from adjust.studies.plan import PLAN_VARIABLES

    variables = {"plan": PLAN_VARIABLES, "comparison": COMPARISON_VARIABLES, "coverage": COVERAGE_VARIABLES}
    return read_tables(path, content, variables[content])
