"""A report as one HTML file that needs nothing else, and as a short display in a notebook."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from adjust.outcome import Outcome, Record, Tabulated, data_of
from adjust.report import parts, report_of, svg
from adjust.report.parts import Extent, Section
from adjust.tables.cell_text import printable

_TONES = {
    **dict.fromkeys(("PASSED", "REACHED", "CONFORMS", "NO MOVEMENT FOUND"), "good"),
    **dict.fromkeys(("FAILED", "NOT REACHED", "UNREACHABLE", "DOES NOT CONFORM", "MOVED", "UNRESOLVED"), "bad"),
    **dict.fromkeys(("CHECK", "UNCHECKED", "UNDECIDED", "AMBIGUOUS"), "doubt"),
    **dict.fromkeys(("FITTED", "PREDICTED"), "plain"),
}
_FLAGS = ("suspect", "outlier", "MOVED", "FAILS")
_NOTEBOOK_ROWS = 10
_HEADING = re.compile(r"(.+?)(?: \(((?:[^()]|\([^()]*\))*)\)|[:;,] (.*)| (?=in \S+(?:;| and|, with|$))(.*))", re.DOTALL)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("adjust.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
    environment.globals |= {"asset": _asset, "svg": svg, "parts": parts, "flagged": _flagged, "split": _split_heading}
    environment.globals["breakable"] = _breakable
    return environment


@cache
def _asset(name: str) -> Markup:
    return Markup((files("adjust.report") / "templates" / name).read_text(encoding="utf-8"))


def _flagged(row: Sequence[str]) -> bool:
    return row[-1].startswith(_FLAGS)


def _breakable(text: str) -> str:
    """Long text may wrap anywhere but in the number of an input's line."""
    if len(text) <= 24:
        return text
    head, line = (match[1], match[2]) if (match := re.fullmatch(r"(.*)(:\d+)", text)) else (text, "")
    return Markup('<span class="wide">{}<span>{}</span></span>').format(head, line)


def _split_heading(heading: str) -> tuple[str, str]:
    """A heading's name, and the explanation after it."""
    match = _HEADING.fullmatch(heading)
    return (match[1], match[2] or match[3] or match[4]) if match else (heading, "")


def _verdict(text: str, record: Record) -> dict[str, Any]:
    """An adjustment's verdict has weighed its warnings. For any other outcome, each warning is a doubt."""
    decided = record.summary.get("verdict", "").upper()
    warned = bool(record.warnings) and not decided
    word = decided or next((word for word in _TONES if text.startswith((f"{word}.", f"{word},"))), "")
    tone = _TONES.get(word, "plain")
    return {"word": word, "lines": text[len(word) :].split("\n"), "tone": "doubt" if warned and tone != "bad" else tone}


def _flattened(settings: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{path}{key}.")
        else:
            words = value if isinstance(value, list) else [value]
            yield path + key, ", ".join(str(word).lower() if isinstance(word, bool) else str(word) for word in words)


def _provenance(record: Record) -> list[Section]:
    whose = " (as in the first epoch)" * bool(record.epochs)
    settings = dict(record.settings)
    instruments = settings.pop("instruments", {})
    return [
        *(Section(f"Instrument {name}{whose}", facts=dict(_flattened(keys))) for name, keys in instruments.items()),
        Section(f"Settings{whose}", facts=dict(_flattened(settings))),
        Section("Inputs (with their checksums)", facts=record.checksums),
    ]


def page(outcome: Outcome, budgets: Sequence[str] | None = None) -> str:
    report, record, data = report_of(outcome, Extent.PAGE, budgets), data_of(outcome).record, None
    if report.details and isinstance(outcome, Tabulated):
        from adjust.report.map_data import map_data

        data = map_data(outcome, report)
    template = _environment().get_template("page.html")
    text = template.render(
        report=report,
        record=record,
        verdict=_verdict(report.verdict, record),
        sections=list(filter(None, report.sections)),
        charts=report.charts(),
        correlations=report.correlations(),
        provenance=list(filter(None, _provenance(record))),
        data=data,
    )
    return printable(text)


def notebook_display(outcome: Outcome) -> str:
    report = report_of(outcome, Extent.TERMINAL)
    first, *others = filter(None, report.sections)
    chosen = [first, *[section for section in others if section.principal][:1]]
    verdict = _verdict(report.verdict, data_of(outcome).record)
    return notebook_tables(chosen, data_of(outcome).record.title or report.kind, verdict, outcome.warnings)


def notebook_tables(
    sections: Sequence[Section], title: str, verdict: Mapping[str, Any] | None = None, warnings: Sequence[str] = ()
) -> str:
    short = [
        replace(part, rows=part.rows[:_NOTEBOOK_ROWS], remarks=["More rows are not shown."])
        if len(part.rows) > _NOTEBOOK_ROWS
        else replace(part, remarks=())
        for part in sections
    ]
    template = _environment().get_template("notebook.html")
    return printable(template.render(title=title, verdict=verdict, warnings=warnings, sections=short))
