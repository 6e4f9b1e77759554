"""Compares two epochs, given as results or as their files."""

from collections.abc import Iterable
from numbers import Real
from os import PathLike

from adjust.core.threads import one_thread
from adjust.exceptions import InputError
from adjust.formats import open_result
from adjust.network.results.result import Result
from adjust.progress import phase
from adjust.studies.movement.comparison import Comparison, compare_epochs
from adjust.studies.movement.epoch import Epoch


def compare(
    first: Result | str | PathLike[str],
    second: Result | str | PathLike[str],
    *,
    stable: str | Iterable[str] | None = None,
    confidence: float = 0.95,
) -> Comparison:
    """Find the points that moved from the first epoch to the second. Errors that the two share cancel.

    Parameters
    ----------
    first, second : Result, str or path
        The two epochs, or their `.nc` files.
    stable : str or iterable of str, optional
        The points among which the stable ones are sought. The default is all.
    confidence : float
        The probability that no point at all is flagged if nothing moved, from 0.5 to 0.999999.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import adjust
    >>> first = adjust.read("networks/monitoring/network.toml").adjust()
    >>> second = adjust.read("networks/monitoring/later.toml").adjust()
    >>> adjust.compare(first, second)
    <Comparison: 11 points, 2 moved, 9 stable>
    """
    if not isinstance(confidence, Real) or not 0.5 <= float(confidence) <= 0.999999:
        raise InputError(f"confidence must be from 0.5 to 0.999999, such as 0.95; found {confidence!r}")
    named = None
    if stable is not None:
        several = isinstance(stable, Iterable) and not isinstance(stable, str)
        named = [str(name) for name in (stable if several else [stable])]
        if not named:
            raise InputError("stable names no point; leave it out to search among all")
    epochs = _epoch(first, "first"), _epoch(second, "second")
    with one_thread(), phase("comparison"):
        return compare_epochs(*epochs, named, float(confidence))


def _epoch(given: Result | str | PathLike[str], word: str) -> Epoch:
    if isinstance(given, Result):
        return Epoch(given, f"the {word} epoch")
    if not isinstance(given, str | PathLike):
        raise InputError(f"the {word} epoch must be a Result or the path of one, not a {type(given).__name__}")
    return Epoch(open_result(given), str(given))
