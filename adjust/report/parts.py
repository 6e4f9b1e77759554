"""What a report is made of. The terminal, the page and the figures each show the same parts in their own way."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

from adjust.arrays import Floats, Integers
from adjust.exceptions import counted, listing
from adjust.metrology.rounding import fixed, significant

# The header of a column of percentages, which a page draws as bars.
SHARE = "of variance"
# Okabe and Ito's colours, which stay apart in colour blindness. No meaning rests on colour alone.
BLUE, VERMILION, ORANGE, SKY, GREEN, PURPLE = "#0072b2", "#d55e00", "#e69f00", "#56b4e9", "#009e73", "#cc79a7"
INK, GREY = "#1b1f24", "#9aa3ad"
# A page has all rows of a table up to the first number, and past it the worst, up to the second.
_PAGE_ROWS = 5000, 2000


class Extent(Enum):
    """How much of a long table is shown."""

    TERMINAL, PAGE, WHOLE = range(3)

    @property
    def full(self) -> bool:
        """Whether the lesser tables and columns are there too."""
        return self is not Extent.TERMINAL

    def rows(self, total: int, brief: int, all_up_to: int = 0) -> int:
        all_up_to, most = _PAGE_ROWS if self.full else (all_up_to, brief)
        return total if total <= all_up_to or self is Extent.WHOLE else min(total, most)


@dataclass(frozen=True)
class Section:
    """A table, or else named `facts`. `left` numbers the columns that hold text."""

    heading: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    left: Collection[int] = (0,)
    remarks: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    # The results themselves, which are printed whole however long.
    principal: bool = False

    def __bool__(self) -> bool:
        return bool(self.rows or self.facts or self.remarks)

    @property
    def filled(self) -> list[int]:
        """The columns that are not empty throughout."""
        return [number for number in range(len(self.header)) if any(row[number] for row in self.rows)]


@dataclass(frozen=True)
class Mark:
    """A `band` lies between `y` and `low`, `bars` between the edges `x`, and `ranges` from `low` to `y`."""

    style: Literal["points", "flagged", "line", "dashed", "band", "bars", "ranges"]
    x: Floats
    y: Floats
    low: Floats | None = None
    label: str = ""


@dataclass(frozen=True)
class Chart:
    """With `names`, the one mark's `y` are bars that lie side by side, one for each name."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    caption: str = ""
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Correlations:
    names: Sequence[str]
    values: Floats
    caption: str = ""


@dataclass(frozen=True)
class Details:
    """What a click shows. `points` has a row for each point asked for, and `seen` its rows of `observations`."""

    points: Section
    budgets: Sequence[Mapping[str, float]] = ()
    observations: Section = Section("")
    seen: Sequence[Sequence[int]] = ()
    counts: Sequence[int] = ()


@dataclass(frozen=True)
class Report:
    """`verdict` may open with a word in capitals. What is costly is made only on demand."""

    kind: str
    verdict: str
    advice: Sequence[str]
    sections: Sequence[Section]
    charts: Callable[[], Sequence[Chart]] = list
    correlations: Callable[[], Correlations | None] = lambda: None
    details: Callable[[Integers], Details] | None = None


def cut_short(shown: int, total: int, which: str) -> list[str]:
    """The remark under a table that has only some of its rows."""
    pointer = "-o report.txt lists all, and --json holds them."
    return [f"These are the {shown:,} {which} of {total:,}. {pointer}"] if shown < total else []


def left_out_sentence(points: Collection[str]) -> list[str]:
    return [f"Left out, wholly or in part: {counted(len(points), 'point')} ({listing(points, 5)})."] if points else []


def warning_sentence(warnings: Collection[str]) -> list[str]:
    return [f"Read the warning{'s' * (len(warnings) > 1)}."] if warnings else []


def percent(confidence: float) -> str:
    return f"{significant(100 * confidence, 4 if confidence < 0.9999 else 7, zeros=False)} %"


def share(part: float, whole: float) -> str:
    return f"{fixed(100 * part / whole, 0)} %" if whole else ""
