"""Flags that stand for the keys of a project or a job."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import click

from adjust.exceptions import InputError, notes_of, with_notes
from adjust.network.model.settings import DEFAULT_INSTRUMENT, Instrument
from adjust.units import AXES_CONVENTIONS

_INSTRUMENT_KEYS = [entry.name for entry in fields(Instrument)]


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _table_flags() -> list[click.Option]:
    """The flags that every reader of tables takes."""
    return [
        click.Option(["--encoding"], metavar="NAME", help="Of files that are not Unicode: cp1250, cp1251, gbk."),
        click.Option(["--decimal"], type=click.Choice(["point", "comma"]), help="Where 1,234 could be either."),
    ]


def reporting_options(command: click.Command) -> click.Command:
    """Add the flags that series, budgets and fits share."""
    digits = "An uncertainty's: two as in the GUM (the default), or one where it leads with 3 or more."
    command.params += [
        click.Option(["--confidence"], metavar="P", help="Of expanded uncertainties and tests; 0.95 by default."),
        click.Option(["-k", "--coverage-factor"], metavar="K", help="A fixed one, in place of Student's t."),
        click.Option(["--digits"], type=click.Choice(["gum", "laboratory"]), help=digits),
        click.Option(["--concise"], is_flag=True, default=None, help="Write 220.89(26) for 220.89 ± 0.26."),
        click.Option(["--title"], metavar="TEXT", help="Of the report."),
        *_table_flags(),
    ]
    return command


def key_options(command: click.Command) -> click.Command:
    """Add the flags that every reader of distances takes."""
    command.params += [
        click.Option(["--confidence"], metavar="P", help="Of tests and intervals; 0.95 by default."),
        click.Option(["--length-unit"], type=click.Choice(["m", "ft", "us-ft"]), help="Of bare lengths in tables."),
        click.Option(
            ["--atmosphere"],
            type=click.Choice(["apply", "applied"]),
            help="Whether distances need their weather correction.",
        ),
        *_table_flags(),
        *(
            click.Option([flag(entry.name)], metavar="VALUE", help=entry.metadata["about"])
            for entry in fields(Instrument)
        ),
    ]
    return command


def network_options(command: click.Command) -> click.Command:
    """Add the flags that every reader of networks takes."""
    command.params += [
        click.Option(["--points"], metavar="TABLE", help="Control and rough coordinates, in place of a project's."),
        click.Option(
            ["--fix"], multiple=True, metavar="POINT[:enh]", help="Hold a point, or these of its axes. May be repeated."
        ),
        click.Option(
            ["--angle-unit"], type=click.Choice(["deg", "dms", "gon", "rad"]), help="Of bare angles in tables."
        ),
        click.Option(["--axes"], type=click.Choice(AXES_CONVENTIONS), help="Where x and y point: en, or ne."),
        click.Option(
            ["--centring"],
            type=click.Choice(["shared", "independent"]),
            help="One error for a set-up's readings, or a larger sigma for each, as in STAR*NET.",
        ),
        click.Option(["--point-order"], metavar="LETTERS", help="Of points with no header: PNEZD, PENZD, PNE."),
        click.Option(["--crs"], metavar="EPSG:…", help="Reduce the readings to this map grid."),
        click.Option(["--azimuths"], type=click.Choice(["true", "grid"]), help="Their north, with a crs."),
        click.Option(["--heights"], type=click.Choice(["orthometric", "ellipsoidal"]), help="Their sort, with a crs."),
        click.Option(["--geoid"], metavar="HEIGHT", help="Above the ellipsoid, with a crs: 47.3m."),
        click.Option(["--refraction"], metavar="K|estimate", help="The coefficient k; 0.13 by default."),
        click.Option(
            ["--outside-includes"], is_flag=True, default=None, help="Let .INCLUDE read outside the project's folder."
        ),
    ]
    return key_options(command)


@contextmanager
def naming_flags(keys: dict[str, Any]) -> Iterator[None]:
    """Name a faulty setting as the user typed it."""
    try:
        yield
    except InputError as error:
        problems = []
        for problem in error.problems:
            path = problem.key
            if (len(path) == 1 or path[:1] == ("instruments",)) and path[-1] in given_flags(keys):
                cause = flag(path[-1]) + problem.cause.removeprefix(".".join(path))
                problem = replace(problem, cause=cause, file=None, line=None)
            problems.append(problem)
        raise with_notes(InputError(problems, unlisted=error.unlisted), notes_of(error)) from None


def given_flags(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value not in (None, (), [])}


def settings_of(options: dict[str, Any]) -> dict[str, Any]:
    """The keys that the given flags stand for."""
    given = given_flags(options)
    instrument = {key: given.pop(key) for key in _INSTRUMENT_KEYS if key in given}
    units = {name: given.pop(f"{name}_unit") for name in ("angle", "length") if f"{name}_unit" in given}
    return (
        given
        | ({"units": units} if units else {})
        | ({"instruments": {DEFAULT_INSTRUMENT: instrument}} if instrument else {})
    )
