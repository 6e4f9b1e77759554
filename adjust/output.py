"""Writes a result in the format that a file's extension asks for."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from adjust.exceptions import InputError, listing, suggest
from adjust.formats.files import check_destination, replacing
from adjust.network.result import Result
from adjust.network.tabulated import Tabulated
from adjust.progress import phase

EXTENSIONS = (".nc", ".json", ".txt", ".xml")
STUDY_EXTENSIONS = (".nc", ".json", ".txt")


def check_output(path: Path, inputs: Iterable[Path], extensions: Sequence[str] = EXTENSIONS) -> None:
    """Refuse a destination early, before the work is done."""
    check_destination(path, inputs)
    if path.suffix.lower() not in extensions:
        raise InputError(f"cannot write {path}: the extension picks the format, one of {listing(extensions, 12)}")


def write_result(result: Result, path: Path, *, covariance: str = "auto", budgets: Sequence[str] | None = None) -> None:
    check_output(path, result._inputs)
    if covariance not in ("auto", "full"):
        raise InputError(f"unknown covariance '{covariance}'; {suggest(str(covariance), ['auto', 'full'])}")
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


def study_text(study: Tabulated, *, whole: bool = False) -> str:
    """With `whole`, no table is cut short and the warnings are in the text."""
    return str(import_module(f"adjust.report.{study._content}").text_report(study, whole=whole))


def write_study(study: Tabulated, path: Path) -> None:
    check_output(path, study._inputs, STUDY_EXTENSIONS)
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
