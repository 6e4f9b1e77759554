"""Writes an outcome in the format that a file's extension asks for."""

import re
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from adjust.exceptions import InputError, counted, listing, suggest
from adjust.formats.files import check_destination, checksum, read_bytes, replacing
from adjust.network.results.geometry import geometry_of, has_plan
from adjust.network.results.result import Result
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


def write(outcome: Outcome, path: Path, *, covariance: str = "auto", budgets: Sequence[str] | None = None) -> str:
    """Returns the sentence that announces the file."""
    check_outcome(outcome, path)
    if covariance not in ("auto", "full"):
        raise InputError(f"unknown covariance '{covariance}'; {suggest(str(covariance), ['auto', 'full'])}")
    suffix, remark = path.suffix.lower(), ""
    with phase("writing"), replacing(path) as temporary:
        if suffix in _REPORTS:
            temporary.write_bytes(rendered(outcome, suffix, budgets))
        elif suffix in _FIGURES:
            from adjust.report.figures import write_figure

            remark = write_figure(outcome, temporary, suffix[1:])
        elif suffix == ".xml":
            from adjust.export.gama_xml import write_gama_result

            assert isinstance(outcome, Result)
            write_gama_result(data_of(outcome), temporary)
        elif suffix == ".nc":
            from adjust.formats.stored.netcdf import write_netcdf

            assert isinstance(outcome, Tabulated)
            write_netcdf(outcome, temporary, full=covariance == "full")
        else:
            assert isinstance(outcome, Tabulated)
            remark = _export(outcome, path, temporary, budgets)
    return f"wrote {path}" + f": {remark}" * bool(remark)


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


def _export(outcome: Tabulated, path: Path, temporary: Path, budgets: Sequence[str] | None) -> str:
    """Tables and drawings for other programs. Returns what the file holds."""
    from adjust.export.tables import Sheets

    sheets, suffix = Sheets(outcome, budgets), path.suffix.lower()
    if suffix == ".csv":
        from adjust.export.csv import write_csv

        name = _table_named(path)
        write_csv(table := sheets[name], temporary)
        remark = f"the {name.replace('_', ' ')}, in {counted(len(table), 'row')}"
        if name == "points":
            others = [other for other in sheets.names if other not in ("points", "summary")] + ["summary"]
            example = path.with_stem(f"{path.stem}-{others[0]}")
            remark += f". For another table, end the name with it, as in -o {example}"
            remark += f" ({', '.join(others)})" * (len(others) > 1)
    elif suffix == ".xlsx":
        from adjust.export.xlsx import write_xlsx

        write_xlsx(((name, sheets[name]) for name in sheets.names), temporary)
        remark = ", ".join(sheets.names)
    else:
        if suffix == ".dxf":
            from adjust.export.dxf import write_dxf as draw
        else:
            from adjust.export.geojson import write_geojson as draw

        geometry = geometry_of(outcome)
        remark = draw(geometry, sheets["points"], sheets.data.record, sheets.display.length_unit, temporary)
        remark += f"; {geometry.meaning} at {geometry.exaggeration:,} times their size"
        if unplaced := int((~geometry.placed).sum()):
            remark += f"; not drawn, for want of a plan position: {counted(unplaced, 'point')}"
    return remark
