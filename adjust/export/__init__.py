"""Writes an outcome in the format that a file's extension asks for."""

import re
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from adjust.exceptions import InputError, counted, listing, suggest
from adjust.formats.files import check_destination, checksum, read_bytes, replacing
from adjust.network.results.geometry import geometry_of, has_plan
from adjust.outcome import Outcome, Tabulated, data_of
from adjust.progress import phase

_REPORTS, _FIGURES = (".html", ".txt", ".json"), (".svg", ".png", ".pdf")
_TABLES, _DRAWINGS = (".csv", ".xlsx"), (".geojson", ".dxf")
_MAPPED = (*_REPORTS, ".nc", *_FIGURES, *_TABLES, *_DRAWINGS)
# By content.
EXTENSIONS = {
    "result": (*_MAPPED, ".xml"),
    "plan": _MAPPED,
    "comparison": _MAPPED,
    "coverage": (*_REPORTS, ".nc", *_FIGURES, *_TABLES),
    **dict.fromkeys(("certificate", "evaluation", "curve"), (*_REPORTS, *_FIGURES)),
}


def check_output(path: Path, inputs: Iterable[Path], content: str) -> None:
    """Refuse a destination early, before the work is done."""
    check_destination(path, inputs)
    suffix, extensions = path.suffix.lower(), EXTENSIONS[content]
    if suffix not in extensions:
        raise InputError(f"cannot write {path}: the extension picks the format, one of {listing(extensions, 12)}")
    if suffix == ".dxf" and not find_spec("ezdxf"):
        raise InputError(f"cannot write {path}: DXF needs ezdxf: pip install 'ezdxf>=1.3'")


def check_outcome(outcome: Outcome, path: Path) -> None:
    """Refuse a destination that this outcome cannot fill, so that all can be checked before any is written."""
    data = data_of(outcome)
    check_output(path, data.inputs, data.content)
    # A reopened result knows its inputs only by their checksums.
    checksums, suffix = data.record.checksums, path.suffix.lower()
    alike = suffix in (*_TABLES, ".txt", ".xml") or any(name.lower().endswith(suffix) for name in checksums)
    if alike and path.exists() and checksum(read_bytes(path)) in checksums.values():
        raise InputError(f"cannot write {path}: it is an input of this {data.content}")
    if not isinstance(outcome, Tabulated):
        return
    if suffix in _DRAWINGS and not has_plan(outcome):
        raise InputError(
            f"cannot write {path}: no point has an adjusted or fixed plan position, as in a levelling network, so "
            "there is nothing to draw. Write the heights as .csv or .xlsx"
        )
    if suffix == ".csv":
        from adjust.export.tables import Sheets

        if (name := _table_named(path)) not in (possible := Sheets(outcome).possible):
            raise InputError(
                f"cannot write {path}: its name asks for the {name}, and a {data.content} has {listing(possible)}"
            )


class Request(NamedTuple):
    """What a writer is given. `check_outcome` has seen that the outcome is of a sort that it takes."""

    outcome: Any
    # The file that was asked for, and the one to write, which then takes its place.
    path: Path
    temporary: Path
    budgets: Sequence[str] | None
    full_covariance: bool


def write(outcome: Outcome, path: Path, *, covariance: str = "auto", budgets: Sequence[str] | None = None) -> str:
    """Returns the sentence that announces the file."""
    check_outcome(outcome, path)
    if covariance not in ("auto", "full"):
        raise InputError(f"unknown covariance '{covariance}'; {suggest(str(covariance), ['auto', 'full'])}")
    with phase("writing"), replacing(path) as temporary:
        remark = WRITERS[path.suffix.lower()](Request(outcome, path, temporary, budgets, covariance == "full"))
    return f"wrote {path}: {remark}" if remark else f"wrote {path}"


def rendered(outcome: Outcome, suffix: str, budgets: Sequence[str] | None = None) -> bytes:
    """The whole report, as a page, text or JSON."""
    if suffix == ".json":
        from adjust.export.json import document_of, encode

        return encode(document_of(data_of(outcome), budgets))
    if suffix == ".html":
        from adjust.report.page import page

        return page(outcome, budgets).encode(errors="replace")
    from adjust.report.text import text_report

    return text_report(outcome, budgets, whole=True).encode(errors="replace")


def _table_named(path: Path) -> str:
    """The table that a CSV file's name ends with, or else the points. No file is written that was not named."""
    from adjust.export.tables import SHEETS

    words = "_" + re.sub(r"[-. ]", "_", path.stem.lower())
    names = {name: name for name in SHEETS if name != "points"} | {"residuals": "observations"}
    return next((table for name, table in names.items() if words.endswith(f"_{name}")), "points")


def _report(asked: Request) -> None:
    asked.temporary.write_bytes(rendered(asked.outcome, asked.path.suffix.lower(), asked.budgets))


def _figure(asked: Request) -> str:
    from adjust.report.figures import write_figure

    return write_figure(asked.outcome, asked.temporary, asked.path.suffix.lower()[1:])


def _gama(asked: Request) -> str:
    from adjust.export.gama_xml import write_gama_result

    return write_gama_result(data_of(asked.outcome), asked.temporary)


def _netcdf(asked: Request) -> None:
    from adjust.formats.stored.netcdf import write_netcdf

    write_netcdf(asked.outcome, asked.temporary, full=asked.full_covariance)


def _csv(asked: Request) -> str:
    from adjust.export.csv import write_csv
    from adjust.export.tables import Sheets

    sheets, name = Sheets(asked.outcome, asked.budgets), _table_named(asked.path)
    write_csv(table := sheets[name], asked.temporary)
    remark = f"the {name.replace('_', ' ')}, in {counted(len(table), 'row')}"
    if name == "points":
        others = [other for other in sheets.names if other not in ("points", "summary")] + ["summary"]
        example = asked.path.with_stem(f"{asked.path.stem}-{others[0]}")
        remark += f". For another table, end the name with it, as in -o {example}"
        remark += f" ({', '.join(others)})" if len(others) > 1 else ""
    return remark


def _workbook(asked: Request) -> str:
    from adjust.export.tables import Sheets
    from adjust.export.xlsx import write_xlsx

    sheets = Sheets(asked.outcome, asked.budgets)
    write_xlsx(((name, sheets[name]) for name in sheets.names), asked.temporary)
    return ", ".join(sheets.names)


def _drawing(asked: Request) -> str:
    from adjust.export.tables import Sheets

    if asked.path.suffix.lower() == ".dxf":
        from adjust.export.dxf import write_dxf as draw
    else:
        from adjust.export.geojson import write_geojson as draw

    sheets, geometry = Sheets(asked.outcome), geometry_of(asked.outcome)
    remark = draw(geometry, sheets["points"], sheets.data.record, sheets.display.length_unit, asked.temporary)
    remark += f"; {geometry.meaning} at {geometry.exaggeration:,} times their size"
    if unplaced := int((~geometry.placed).sum()):
        remark += f"; not drawn, for want of a plan position: {counted(unplaced, 'point')}"
    return remark


# By extension. Each imports what it needs when it is called, and may return a remark on what the file holds or lacks.
WRITERS: dict[str, Callable[[Request], str | None]] = {
    **dict.fromkeys(_REPORTS, _report),
    **dict.fromkeys(_FIGURES, _figure),
    **dict.fromkeys(_DRAWINGS, _drawing),
    ".csv": _csv,
    ".xlsx": _workbook,
    ".nc": _netcdf,
    ".xml": _gama,
}
