"""What can go wrong: the input is bad, or it has no solution."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from typing import Any, Self, SupportsInt, TypeVar

_Error = TypeVar("_Error", bound=BaseException)
MOST_PROBLEMS = 20
# Codes of faults: a reading has no sigma; the weather may or may not be applied; a table is only a plan.
NO_SIGMA, NO_ATMOSPHERE, NO_VALUES = "no sigma", "no atmosphere", "no values"


class AdjustError(Exception):
    """Base of every error that `adjust` raises on purpose.

    Examples
    --------
    >>> import adjust
    >>> try:
    ...     adjust.read("missing.toml")
    ... except adjust.AdjustError as error:
    ...     print(type(error).__name__)
    InputError
    """

    def __str__(self) -> str:
        return "\n".join([super().__str__(), *notes_of(self)])


def notes_of(error: BaseException) -> list[str]:
    """What may help to explain an error, such as the columns that were not read."""
    return list(vars(error).get("_notes", ()))


def with_notes(error: _Error, notes: Iterable[str]) -> _Error:
    vars(error)["_notes"] = list(dict.fromkeys([*notes_of(error), *notes]))
    return error


@dataclass(frozen=True)
class Problem:
    """One fault in the input, and where it is. `code` names the sort of fault, where a caller acts on that."""

    cause: str
    file: str | None = None
    line: int | None = None
    column: str | None = None
    code: str = ""
    # The path of the setting at fault, if it is one. The cause then begins with it.
    key: tuple[str, ...] = ()

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        parts = (place, f"column '{self.column}'" if self.column else "", self.cause)
        return ": ".join(part for part in parts if part)


class InputError(AdjustError):
    """Bad input. `problems` holds every fault found; `file`, `line` and `column` are the first one's.

    Parameters
    ----------
    cause : str or sequence of Problem
        What is wrong, or several faults with their places.
    file, line, column : optional
        Where a single fault is: the file's name, its line from 1, and the header of a table's column.
    unlisted : int
        How many more faults there are.

    Examples
    --------
    >>> print(InputError("expected a number", "levels.csv", 7, "value"))
    levels.csv:7: column 'value': expected a number
    """

    def __init__(
        self,
        cause: str | Sequence[Problem],
        file: str | None = None,
        line: int | None = None,
        column: str | None = None,
        unlisted: int = 0,
    ) -> None:
        problems = [Problem(cause, file, line, column)] if isinstance(cause, str) else list(cause)
        super().__init__(problems)
        self.problems = tuple(problems[:MOST_PROBLEMS])
        self.unlisted = unlisted + len(problems) - len(self.problems)
        self.file, self.line, self.column = problems[0].file, problems[0].line, problems[0].column

    def __str__(self) -> str:
        more = [f"… and {self.unlisted:,} more"] if self.unlisted else []
        return "\n".join([*map(str, self.problems), *more, *notes_of(self)])


class SolveError(AdjustError):
    """The input is well formed but has no solution.

    Parameters
    ----------
    message : str
        Why there is none.
    points : iterable of str
        The ids of the points at fault, where they are known.

    Examples
    --------
    >>> SolveError("P is not determined", ["P"]).points
    ('P',)
    """

    def __init__(self, message: str, points: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.points = tuple(points)


class Cause(Enum):
    """Why a result is in doubt. The values are those of the JSON output."""

    NOT_READ = "not read"
    LEFT_OUT = "left out"
    UNREACHED = "unreached"
    ASSUMED = "assumed"
    CONFLICT = "conflict"
    LOOK_ALIKE = "look-alike ids"
    COINCIDENT = "coincident points"
    NOT_HELD = "nothing held"
    SUSPECT = "suspect"
    MISCLOSURE = "misclosure"
    MISTAKE = "mistake"
    TOO_SMALL = "residuals too small"
    UNSETTLED = "unsettled"
    REPEATS = "repeats"


class Doubt(str):
    """A warning that keeps an adjustment from passing. It goes wherever a warning goes.

    `subject` names what is in doubt in a few words, for the verdict.
    """

    cause: Cause
    subject: str

    def __new__(cls, text: str, cause: Cause = Cause.ASSUMED, subject: str = "") -> Self:
        doubt = super().__new__(cls, text)
        doubt.cause, doubt.subject = cause, subject
        return doubt


class Log:
    """What a job has to tell its user. Faults are collected, so that all of them are reported at once."""

    def __init__(self) -> None:
        self.found: list[Problem] = []
        self.unlisted = 0
        self.warnings: list[str] = []
        self.notes: list[str] = []
        # The quantities, such as "angle", of which some bare number was given a customary unit.
        self.assumed_units: set[str] = set()
        # Whether a table spells its angles in degrees, minutes and seconds.
        self.sexagesimal = False
        # The warnings of columns that have no effect. A refusal repeats them, as they may be its cause.
        self.unread: list[str] = []

    def refuse(
        self, cause: str, file: str | None = None, line: int | None = None, column: str | None = None, code: str = ""
    ) -> None:
        self.found.append(Problem(cause, file, line, column, code))

    def warn(self, text: str) -> None:
        """Something that must be read before the numbers are used."""
        self.warnings.append(text)

    def doubt(self, text: str, cause: Cause = Cause.ASSUMED, subject: str = "") -> None:
        """A warning that makes the verdict CHECK: something is lost or guessed, and the numbers may be wrong."""
        self.warnings.append(Doubt(text, cause, subject))

    def note(self, text: str) -> None:
        """A default that was taken."""
        self.notes.append(text)

    def copy(self) -> "Log":
        """One that has all that this one has, and goes on by itself."""
        return deepcopy(self)

    def flag(self, rows: Any, cause: str | Callable[[int], str], place: Callable[[int], tuple[Any, ...]]) -> None:
        """Report a fault at each row that an array marks, up to the cap."""
        import numpy as np

        found = np.flatnonzero(rows)
        for row in found[:MOST_PROBLEMS].tolist():
            self.refuse(cause if isinstance(cause, str) else cause(row), *place(row))
        self.unlisted += max(0, len(found) - MOST_PROBLEMS)

    def absorb(self, error: InputError) -> None:
        self.found.extend(error.problems)
        self.unlisted += error.unlisted

    def raise_any(self) -> None:
        if not self.found:
            return
        found = list(dict.fromkeys(self.found))
        files = list(dict.fromkeys(problem.file for problem in found))
        found.sort(key=lambda problem: (files.index(problem.file), problem.line or 0))
        raise with_notes(InputError(found, unlisted=self.unlisted), self.unread)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Let any refusal name the columns that have no effect."""
        try:
            yield
        except AdjustError as error:
            with_notes(error, self.unread)
            raise


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    options = list(choices)
    nearest = get_close_matches(word.lower(), options, n=1) or get_close_matches(word, options, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"expected one of {listing(options, 24)}"


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def counted(count: SupportsInt, noun: str) -> str:
    """`1 point`, `2 points`."""
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"
