"""Unit slips that would explain a failed global test. Each is tried before it is named, and none is applied."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from adjust import units
from adjust.arrays import Mask
from adjust.core.statistics import variance_factor_bounds
from adjust.exceptions import listing
from adjust.network.quality.sigma_advice import FINEST, MOST_TRIALS, classes_of, fits, reweighted, scatter, sigma_advice
from adjust.network.quality.unit_trials import misread_values
from adjust.network.solver.equations import Equations

if TYPE_CHECKING:
    from adjust.network.quality.adjustment import Adjustment

# Units that are mistaken for one another in sigmas, either way.
_MISTAKEN = {
    "length": (("m", "mm"),),
    "angle": (("gon", "mgon"), ("deg", "arcsec"), ("gon", "cc"), ("mgon", "cc"), ("mgon", "arcsec"), ("arcsec", "cc")),
}


def unit_slips(adjustment: "Adjustment") -> list[str]:
    """A warning if the variance factor fits a wrong unit of the values or of the sigmas, or else other sigmas."""
    dof, model = adjustment.solver.dof, adjustment.solver.equations.model
    snooping = adjustment.quality.snooping
    # Snooping takes out every reading that a wrong unit spoils.
    if len(snooping.found) > max(2, dof / 10) and (found := misread_values(snooping.original)):
        return found
    if not dof:
        return []
    squares = adjustment.weighted_squares
    lower, upper = variance_factor_bounds(dof, model.survey.settings.confidence)
    if lower <= squares / dof <= upper:
        return []
    # Without the worst reading, the squares fall by its w².
    rest = squares - float(np.nanmax(adjustment.screening.readings.w**2, initial=0))
    if squares > 100 * dof and (rest > 100 * dof or _distorted(adjustment)) and (found := misread_values(model)):
        return found
    if dof < 2 or (squares > dof and rest < max(upper * dof, 1e-3 * squares)):
        return []
    return _sigma_slips(adjustment) or sigma_advice(adjustment)


def _distorted(adjustment: "Adjustment") -> bool:
    """Whether a residual passes a hundredth of a radian or of the usual length. In a traverse, one blunder
    explains that as well as a wrong unit does.
    """
    survey, rows = adjustment.solver.equations.model.survey, adjustment.solver.equations.rows
    lengths = np.abs(
        survey.value[
            rows[survey.kinds.having(lambda kind: kind.quantity == "length" and len(kind.ends) > 1)[survey.kind[rows]]]
        ]
    )
    usual = np.where(survey.kinds.angular[survey.kind[rows]], 1, np.median(lengths) if len(lengths) else np.inf)
    return bool(np.any(np.abs(adjustment.solution.linearisation.residuals) > usual / 100))


def _sigma_slips(adjustment: "Adjustment") -> list[str]:
    equations = adjustment.solver.equations
    survey = equations.model.survey
    finest = np.where(survey.kinds.angular[survey.kind[equations.rows]], FINEST["angle"], FINEST["length"])
    candidates = []
    for name, group in _groups(equations):
        ratio, redundancy = scatter(adjustment.screening.readings, group)
        for factor, slip in _factors(equations, group):
            # Sigmas are often out by three with no slip, so a small factor needs more evidence.
            large = abs(np.log10(factor)) > 2
            if redundancy > (1.5 if large else 15) and ratio > 0:
                distance = abs(np.log(ratio / factor))
                near = distance < np.log(5 if large else 1.8)
                sensible = np.median(factor * equations.whitening.sigma[group] / finest[group]) > 1
                if near and sensible and _one_slip_reaches(equations, group, large=large):
                    order = (-round(redundancy, 1), np.count_nonzero(group), distance)
                    candidates.append((order, name, group, factor, slip, large))
    # The group with the most evidence is named, in as few readings as hold it, with the nearest factor.
    candidates.sort(key=lambda entry: entry[0])
    for _, name, group, factor, slip, large in candidates[:MOST_TRIALS]:
        tests = reweighted(adjustment, np.where(group, factor, 1.0))
        if tests and fits(tests, group, 2.5 if large else 1.15) and fits(tests, ~group, 2.5 if large else 1.5):
            size = f"{max(factor, 1 / factor):,.{0 if large else 1}f} times too {'small' if factor > 1 else 'large'}"
            return [
                f"The variance factor fits a unit slip: the sigmas of {name} seem {size}, as when {slip}. "
                f"Check {_settings(equations, group)}."
            ]
    return []


def _groups(equations: Equations) -> Iterator[tuple[str, Mask]]:
    """Readings whose sigmas one slip can reach, each set once."""
    survey = equations.model.survey
    kinds, instrument = survey.kind[equations.rows], survey.instrument[equations.rows]
    present = dict.fromkeys(survey.kinds[kind].name for kind in np.flatnonzero(np.bincount(kinds)))
    groups = [(f"the {name} readings", survey.kinds.named(name)[kinds]) for name in present]
    groups += [("all lengths", ~survey.kinds.angular[kinds]), ("all angles", survey.kinds.angular[kinds])]
    groups += [
        (f"{name} of '{word}'", group & (instrument == number))
        for name, group in groups
        for number, word in enumerate(survey.instruments)
        if 1 < len(survey.instruments) <= 8
    ]
    seen: list[Mask] = []
    for name, group in [*groups, ("all readings", np.ones(len(kinds), dtype=bool))]:
        if group.any() and not any(np.array_equal(group, other) for other in seen):
            seen.append(group)
            yield name, group


def _one_slip_reaches(equations: Equations, group: Mask, *, large: bool) -> bool:
    """Whether a wrong unit can have spoilt these sigmas and no others.

    A sigma that is typed with its unit can be out by a thousand, as "1 m" for "1 mm". A factor of three or ten needs
    bare numbers, and then all angles of the file have it.
    """
    survey, rows = equations.model.survey, equations.rows
    own = ~np.isnan(survey.observations.sigma[rows])
    if large:
        keys = [
            {(one.instrument, one.key) for one in classes_of(equations) if one.key and np.any(one.members & side)}
            for side in (group, ~group)
        ]
        return not keys[0] & keys[1]
    file = survey.observations.file[rows]
    alike = own & survey.kinds.angular[survey.kind[rows]] & np.isin(file.codes, file.codes[group])
    bare = equations.model.bare_angle_sigmas
    return np.array_equal(alike, group) and (bare or survey.settings.units.sigma.angle is not None)


def _factors(equations: Equations, group: Mask) -> Iterator[tuple[float, str]]:
    """What the sigmas would have to be multiplied by, for each slip."""
    survey = equations.model.survey
    angular = survey.kinds.angular[survey.kind[equations.rows[group]]]
    if angular.any() and not angular.all():
        yield 1e3, "m and gon or degrees are taken as mm and mgon or arcsec"
        yield 1e-3, "mm and mgon or arcsec are taken as m and gon or degrees"
        return
    quantity = "angle" if angular.any() else "length"
    stated = f"{survey.settings.units.angle_sigma} {survey.settings.given.get('instruments')}"
    words = set("".join(letter if letter.isalpha() else " " for letter in stated).split())
    words &= set(units.UNITS["angle"])
    for pair in _MISTAKEN[quantity]:
        for meant, taken in (pair, pair[::-1]):
            if quantity == "length" or taken in words or not words:
                factor = units.size_of(meant, quantity) / units.size_of(taken, quantity)
                yield factor, f"figures in {meant} are taken as {taken}"


def _settings(equations: Equations, group: Mask) -> str:
    """Where the group's sigmas are stated."""
    survey, rows = equations.model.survey, equations.rows[group]
    own = ~np.isnan(survey.observations.sigma[rows])
    places = []
    for file in survey.observations.file[rows[own]].unique():
        if file.lower().endswith((".gkf", ".xml")):
            places.append(f"stdev and cov-mat in {file}")
        else:
            quantities = sorted({survey.kinds[kind].quantity for kind in np.unique(survey.kind[rows[own]])})
            places += [*(f"units.sigma.{quantity}" for quantity in quantities), f"the sigmas in {file}"]
    for number, (name, instrument) in enumerate(survey.instruments.items()):
        for kind in np.unique(survey.kind[rows[~own & (survey.instrument[rows] == number)]]):
            keys = [key for key, _ in survey.kinds[kind].sigma_keys if getattr(instrument, key) is not None]
            places.append(f"instruments.{name}.{keys[0]}")
    return listing(dict.fromkeys(places), 6)
