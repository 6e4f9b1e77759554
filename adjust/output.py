"""Writes a result in the format that a file's extension asks for."""

import re
from collections.abc import Iterable, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from adjust.exceptions import InputError, counted, listing, suggest
from adjust.formats.files import check_destination, checksum, read_bytes, replacing
from adjust.network.geometry import geometry_of, has_plan
from adjust.network.result import Result
from adjust.network.tabulated import Tabulated
from adjust.progress import phase

_TABLES, _DRAWINGS = (".csv", ".xlsx"), (".geojson", ".dxf")
_COMMON = (".nc", ".json", ".txt", *_TABLES)
# By content.
EXTENSIONS = {
    "result": (*_COMMON, *_DRAWINGS, ".xml"),
    "plan": (*_COMMON, *_DRAWINGS),
    "comparison": (*_COMMON, *_DRAWINGS),
    "coverage": _COMMON,
}


def check_output(path: Path, inputs: Iterable[Path], content: str = "result") -> None:
    """Refuse a destination early, before the work is done."""
    check_destination(path, inputs)
    suffix, extensions = path.suffix.lower(), EXTENSIONS[content]
    if suffix not in extensions:
        raise InputError(f"cannot write {path}: the extension picks the format, one of {listing(extensions, 12)}")
    if suffix == ".dxf" and not find_spec("ezdxf"):
        raise InputError(f"cannot write {path}: DXF needs ezdxf: pip install 'ezdxf>=1.3'")


def check_outcome(outcome: Tabulated, path: Path) -> None:
    """Refuse a destination that this outcome cannot fill, so that all can be checked before any is written."""
    check_output(path, outcome._inputs, outcome._content)
    # A reopened result knows its field books only by their checksums.
    existing = path.suffix.lower() in _TABLES and path.exists()
    if existing and checksum(read_bytes(path)) in outcome._record["checksums"].values():
        raise InputError(f"cannot write {path}: it is an input of this {outcome._content}")
    if path.suffix.lower() in _DRAWINGS and not has_plan(outcome):
        raise InputError(
            f"cannot write {path}: no point has an adjusted or fixed plan position, as in a levelling network, so "
            "there is nothing to draw. Write the heights as .csv or .xlsx"
        )
    if path.suffix.lower() == ".csv":
        from adjust.report.sheets import Sheets

        if (name := _table_named(path)) not in (possible := Sheets(outcome).possible):
            raise InputError(
                f"cannot write {path}: its name asks for the {name}, and a {outcome._content} has {listing(possible)}"
            )


def write_result(result: Result, path: Path, *, covariance: str = "auto", budgets: Sequence[str] | None = None) -> str:
    """Returns the sentence that announces the file."""
    check_outcome(result, path)
    if covariance not in ("auto", "full"):
        raise InputError(f"unknown covariance '{covariance}'; {suggest(str(covariance), ['auto', 'full'])}")
    if path.suffix.lower() in (*_TABLES, *_DRAWINGS):
        return _export(result, path, budgets)
    with phase("writing"), replacing(path) as temporary:
        match path.suffix.lower():
            case ".nc":
                from adjust.formats.netcdf import write_netcdf

                write_netcdf(result, temporary, full=covariance == "full")
            case ".json":
                from adjust.formats.json_result import encode, result_document

                temporary.write_bytes(encode(result_document(result, budgets)))
            case ".xml":
                from adjust.formats.gama_result import write_gama_result

                write_gama_result(result, temporary)
            case _:
                from adjust.report.text import text_report

                temporary.write_text(text_report(result, budgets, whole=True), encoding="utf-8")
    return f"wrote {path}"


def study_text(study: Tabulated, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short and the warnings are in the text."""
    return str(import_module(f"adjust.report.{study._content}").text_report(study, whole=whole))


def write_study(study: Tabulated, path: Path) -> str:
    """Returns the sentence that announces the file."""
    check_outcome(study, path)
    if path.suffix.lower() in (*_TABLES, *_DRAWINGS):
        return _export(study, path)
    with phase("writing"), replacing(path) as temporary:
        match path.suffix.lower():
            case ".nc":
                from adjust.formats.netcdf import write_study_netcdf

                write_study_netcdf(study, temporary)
            case ".json":
                from adjust.formats.json_result import encode, study_document

                temporary.write_bytes(encode(study_document(study)))
            case _:
                temporary.write_text(study_text(study, whole=True), encoding="utf-8")
    return f"wrote {path}"


def _table_named(path: Path) -> str:
    """The table that a CSV file's name ends with, or else the points. No file is written that was not named."""
    from adjust.report.sheets import SHEETS

    words = "_" + re.sub(r"[-. ]", "_", path.stem.lower())
    names = {name: name for name in SHEETS if name != "points"} | {"residuals": "observations"}
    return next((table for name, table in names.items() if words.endswith(f"_{name}")), "points")


def _export(outcome: Tabulated, path: Path, budgets: Sequence[str] | None = None) -> str:
    from adjust.report.sheets import Sheets

    sheets, suffix = Sheets(outcome, budgets), path.suffix.lower()
    with phase("writing"), replacing(path) as temporary:
        if suffix == ".csv":
            from adjust.formats.csv_result import write_csv

            name = _table_named(path)
            write_csv(table := sheets[name], temporary)
            remark = f"the {name.replace('_', ' ')}, in {counted(len(table), 'row')}"
            if name == "points":
                others = [other for other in sheets.names if other not in ("points", "summary")] + ["summary"]
                example = path.with_stem(f"{path.stem}-{others[0]}")
                remark += f". For another table, end the name with it, as in -o {example}"
                remark += f" ({', '.join(others)})" * (len(others) > 1)
        elif suffix == ".xlsx":
            from adjust.formats.xlsx_result import write_xlsx

            write_xlsx(((name, sheets[name]) for name in sheets.names), temporary)
            remark = ", ".join(sheets.names)
        else:
            if suffix == ".dxf":
                from adjust.formats.dxf_result import write_dxf as draw
            else:
                from adjust.formats.geojson_result import write_geojson as draw

            geometry = geometry_of(outcome)
            remark = draw(geometry, sheets["points"], outcome._record, sheets.display.length_unit, temporary)
            remark += f"; {geometry.meaning} at {geometry.exaggeration:,} times their size"
            if unplaced := int((~geometry.placed).sum()):
                remark += f"; not drawn, for want of a plan position: {counted(unplaced, 'point')}"
    return f"wrote {path}: {remark}"
