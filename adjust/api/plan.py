"""`adjust.plan`: a survey that is not measured yet, from files, DataFrames or a `Network`."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from adjust import units
from adjust.exceptions import InputError
from adjust.formats.project.reader import ProjectFiles, gather
from adjust.network.input.content import Content
from adjust.network.input.edits import edited, without_edits
from adjust.network.input.frames import FRAME_ONLY
from adjust.network.model.columns import observation_layout
from adjust.network.model.settings import Settings
from adjust.network.network import Network, gather_frames
from adjust.progress import phase
from adjust.studies.plan import Plan, make_plan
from adjust.studies.planned_network import content_of, draft_of
from adjust.tables.reader import TABLE_EXTENSIONS, extension
from adjust.tables.table import Table


def plan(
    project: str | PathLike[str] | Sequence[str | PathLike[str]] | Network | pd.DataFrame,
    /,
    *,
    target: str | None = None,
    candidates: str | PathLike[str] | pd.DataFrame | None = None,
    **settings: Any,
) -> Plan:
    """Predict the precision and reliability of a survey from rough coordinates. Values are ignored.

    Parameters
    ----------
    project : path, list of paths, Network or DataFrame
        Files as for `read`, a network, or a table of observations.
    target : str, optional
        A length with its unit, such as "2 mm". It bounds every point's standard ellipse and height sigma.
    candidates : path or DataFrame, optional
        A table like the observations, from which a small set is picked that reaches `target`.
    **settings
        With a file, the keywords of `read`. With a DataFrame, those of `Network`, such as `points`.

    Returns
    -------
    Plan
        The predicted precision, in metres and radians, and the candidates that were picked.

    Examples
    --------
    >>> marks = pd.DataFrame({"id": ["A", "B"], "h": [100, 102], "fix": ["h", ""]})
    >>> line = pd.DataFrame({"kind": ["level"], "from": "A", "to": "B", "sigma": "2 mm"})
    >>> plan(line, points=marks, target="1.1 mm", candidates=pd.concat([line] * 9)).summary["picked"]
    3
    """
    limit = None if target is None else _limit(target)
    if candidates is not None and limit is None:
        raise InputError("candidates need a target, such as 2mm. To use them all, list them under `observations`")
    with phase("reading"):
        content = Content(planned=True)
        if isinstance(project, Network):
            if settings:
                raise InputError(f"a Network has its settings already; give {next(iter(settings))} when making it")
            content, parsed = content_of(project)
        elif isinstance(project, pd.DataFrame):
            parsed = gather_frames(content, project, **settings)
        elif isinstance(project, Sequence | PathLike):
            parsed = gather(project, settings, content, may_be_empty=candidates is not None)
        else:
            raise InputError("expected a file name, a Network or a DataFrame of observations")
        parts = len(content.observations)
        if candidates is not None:
            _add_candidates(candidates, content, parsed)
        offered = sum(map(len, content.observations[parts:]))
        content = edited(content, parsed)
        draft = draft_of(content, without_edits(parsed), sum(map(len, content.observations)) - offered)
    return make_plan(draft, limit)


def _limit(target: object) -> float:
    try:
        limit = units.quantity(target, "length")
    except ValueError as error:
        raise InputError(f"target: {error}") from None
    if not 1e-9 <= limit <= 1e6:
        raise InputError(f"target: expected a positive length from 1 nm to 1000 km, found '{target}'")
    return limit


def _add_candidates(candidates: object, content: Content, settings: Settings) -> None:
    if isinstance(candidates, pd.DataFrame):
        table = Table(candidates.drop(columns=FRAME_ONLY, errors="ignore"), "candidates", content.log)
    elif isinstance(candidates, str | PathLike) and extension(str(path := Path(candidates))) in TABLE_EXTENSIONS:
        # Its name must differ from the plan's own tables, or their set-ups could run together.
        name = f"(candidates) {path}" if path.name in content.checksums else path.name
        table = ProjectFiles(settings, content).table(path, name, observation_layout(settings.kinds))
    else:
        raise InputError("candidates: expected a table like the observations, or in Python a DataFrame")
    if not len(table):
        table.refuse("there are no candidates below the header")
    content.add_observations(table, settings)
