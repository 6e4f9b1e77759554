"""A mistake in a surveyor's words, with its size in the job's own units."""

import numpy as np

from adjust import units
from adjust.exceptions import listing
from adjust.network.model.error_terms import Quantity, quantity_of
from adjust.network.model.settings import Settings
from adjust.network.model.survey import Survey
from adjust.network.quality.mistakes import Mistake

# What each kind is called. `line` is its first reading's, and `point` and `subject` are its own.
_NAMES = {
    "pointing": "the whole pointing {line}",
    "target": "every pointing {line}",
    "target centring": "the centring of the target {point}, as seen from {station}",
    "centring": "the centring of the set-up at {point}",
    "hi": "the instrument height hi at {point}",
    "ht": "the target height ht on {line}",
    "standing ht": "the target height ht at {point}, from every set-up",
    "prism": "the prism constant on {line}",
    "set-up prism": "the prism constant at the set-up at {point}",
    "standing prism": "the prism constant of the target {point}",
    "reflector": "the prism constant of the reflector {subject}",
    "circle": "the circle of the set-up at {point}, from the pointing to {target} on",
    "shared": "the shared error {subject}",
    "half turn": "the {reading} {line} of the set-up at {station}",
    "name": "the name {point} on {line}",
    "station name": "the name of the station {point}",
    "swapped names": "the names of the targets {subject} in the set-up at {point}",
    "control": "control point {point}",
    "swapped axes": "control point {point}",
}
# What is wrong with it, where its size alone would not say so.
_FAULTS = {
    "hi": "is {size} too {large}",
    "ht": "is {size} too {large}",
    "standing ht": "is {size} too {large}",
    "prism": "makes the distances {size} too {long}",
    "set-up prism": "makes the distances {size} too {long}",
    "standing prism": "makes the distances {size} too {long}",
    "reflector": "makes the distances {size} too {long}",
    "circle": "was disturbed by {signed}",
    "shared": "is {signed}, far beyond what the sigmas allow",
    "half turn": "is half a turn out, {turn}",
    "name": "is wrong: the readings fit point {subject}",
    "station name": "is wrong: the readings fit point {subject}",
    "swapped names": "are swapped",
    "swapped axes": "has its east and north swapped, which puts it {size} off",
}


def two_figures(number: float) -> str:
    return np.format_float_positional(number, 2, fractional=False, trim="-")


def place_of(survey: Survey, mistake: Mistake) -> tuple[str | None, int]:
    return survey.observations.place(mistake.rows[0]) if mistake.rows else survey.points.place(mistake.point)


def name_of(survey: Survey, mistake: Mistake) -> str:
    """Such as `the instrument height hi at C (observations.csv:22)`. The survey is as it was given."""
    if mistake.kind == "reading":
        return survey.observations.describe(mistake.rows[0])
    words = {"point": survey.points.id[mistake.point], "subject": mistake.subject}
    if mistake.rows:
        station, target, back = np.r_[survey.points.id, [""]][survey.ends[:, mistake.rows[0]]]
        line = "–".join(filter(None, (back, station, target)))
        words |= {"station": station, "target": target, "line": line}
        words["reading"] = survey.kinds[survey.kind[mistake.rows[0]]].name
    file, number = place_of(survey, mistake)
    return _NAMES[mistake.kind].format(**words) + (f" ({file}:{number})" if file else "")


def size_of(survey: Survey, mistake: Mistake, scale: float = 1.0) -> tuple[float, float, Quantity]:
    """Its size, the sigma of that, and what they are. Several errors are given as the length that they make up."""
    errors, covariance, present = np.nan_to_num(mistake.errors), mistake.covariance, ~np.isnan(mistake.errors)
    quantity: Quantity = "length"
    if mistake.parameters:
        quantity = quantity_of(mistake.parameters[0].name, mistake.parameters[0].unit)
    elif mistake.kind in ("reading", "half turn"):
        quantity = survey.kinds[survey.kind[mistake.rows[0]]].quantity
    elif mistake.kind in ("pointing", "target"):
        rows, slots = mistake.measured(survey)
        lengths = survey.value[rows[survey.kinds.electronic[survey.kind[rows]]]]
        levers = np.ones(3)
        if len(lengths):
            levers[slots] = np.where(survey.kinds.angular[survey.kind[rows]], lengths[0], 1)
        elif survey.kinds.angular[survey.kind[rows]].all():
            quantity = "angle"
        errors, covariance = errors * levers, covariance * np.outer(levers, levers)
    length = float(np.linalg.norm(errors))
    if not present.any():
        return np.nan, np.nan, quantity
    along = errors / (length or 1)
    sigma = np.nan if mistake.correction else np.sqrt(scale * max(along @ covariance @ along, 0))
    return length if present.sum() > 1 else float(errors.sum()), float(sigma), quantity


def _stated(size: float, sigma: float, quantity: Quantity, settings: Settings) -> str:
    """With the sigma to two digits, in a small unit unless the size is large."""
    gon, length = settings.units.angle == "gon", settings.units.length or "m"
    if quantity == "length":
        unit = "mm" if length == "m" and abs(size) < 1 else length
    elif quantity == "angle":
        unit = ("gon" if gon else "°") if abs(size) > 0.005 else "mgon" if gon else "″"
    else:
        unit = "ppm" if quantity == "ratio" else ""
    one = units.size_of(unit, quantity) if unit else 1.0
    digits = int(np.clip(1 - np.floor(np.log10(sigma / one)), 0, 5)) if sigma > 0 else 3
    text = f"{size / one:.{digits}f}" + (f" ± {sigma / one:.{digits}f}" if sigma > 0 else "")
    return text + unit if unit in "°″" else f"{text} {unit}"


def statement(survey: Survey, mistake: Mistake, scale: float = 1.0) -> str:
    """Such as `the instrument height hi at C (observations.csv:22) is 100.0 ± 1.9 mm too large`."""
    size, sigma, quantity = size_of(survey, mistake, scale)
    fault = _FAULTS.get(mistake.kind, "is off by {signed}" if np.isfinite(size) else "does not fit the others")
    words = {
        "size": _stated(abs(size), sigma, quantity, survey.settings),
        "signed": _stated(size, sigma, quantity, survey.settings),
        "subject": mistake.subject,
        "large": "large" if size > 0 else "small",
        "long": "long" if size > 0 else "short",
        "turn": "200 gon" if survey.settings.units.angle == "gon" else "180°",
    }
    return f"{name_of(survey, mistake)} {fault.format(**words)}"


def rivals_of(survey: Survey, mistake: Mistake, most: int = 6) -> str:
    return listing(dict.fromkeys(name_of(survey, rival) for rival in mistake.rivals), most)


def likeliest(survey: Survey, mistake: Mistake, scale: float = 1.0) -> str:
    """A sentence or two on a mistake that is still in the readings."""
    if mistake.tied and mistake.rivals:
        size, sigma, quantity = size_of(survey, mistake, scale)
        amount = f" of {_stated(abs(size), sigma, quantity, survey.settings)}" if np.isfinite(size) else ""
        among = listing(dict.fromkeys(name_of(survey, one) for one in (mistake, *mistake.rivals)), 8)
        return f"A mistake{amount} cannot be located: it fits any of {among}."
    others = f" It could also be {rivals_of(survey, mistake, 4)}." if mistake.rivals else ""
    return f"The likeliest mistake: {statement(survey, mistake, scale)}.{others}"
