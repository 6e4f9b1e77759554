"""What `plan`, `simulate` and `compare` share: the options for output, and acting on them."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adjust.cli.terminal import showing_progress, tell

if TYPE_CHECKING:
    from adjust.network.tabulated import Tabulated


def study_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the arguments `outputs` and `as_json`."""
    about = (
        "Write .nc (netCDF), .json, .txt (the whole report), .csv (the points; NAME-summary.csv for the summary, and "
        "so on) or .xlsx (all tables). A plan or comparison is also drawn as .geojson or .dxf. May be repeated."
    )
    command = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the report.")(command)
    return click.option("-o", "--output", "outputs", multiple=True, type=Path, metavar="OUT", help=about)(command)


def deliver_study(
    make: Callable[[], "Tabulated"], inputs: Sequence[Path], outputs: Sequence[Path], as_json: bool, content: str
) -> None:
    """Check the destinations, and only then do the work."""
    from adjust.formats.json_result import encode, study_document
    from adjust.output import check_outcome, check_output, study_text, write_study

    for path in outputs:
        check_output(path, inputs, content)
    with showing_progress():
        study = make()
        for path in outputs:
            check_outcome(study, path)
        written = [write_study(study, path) for path in outputs]
    for warning in study.warnings:
        tell(f"warning: {warning}")
    if as_json:
        sys.stdout.buffer.write(encode(study_document(study)))
    else:
        sys.stdout.write(study_text(study))
    sys.stdout.flush()
    for announcement in written:
        tell(announcement)
