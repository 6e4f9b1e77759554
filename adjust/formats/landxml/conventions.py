"""What LandXML leaves open, or its writers do not agree on. The file's own coordinates decide where they can."""

import math
from collections.abc import Sequence
from statistics import median

from adjust.exceptions import Cause
from adjust.formats.landxml.points import CogoPoints
from adjust.formats.source import InputFile
from adjust.formats.xml_book import Pointing, Remarks
from adjust.formats.xml_tree import Node

# Each would change the readings, by a rule that the schema does not give.
_NOT_UNDERSTOOD = {
    "Corrections": "prismEccentricity",
    "InstrumentDetails": "edmVertOffset",
    "TargetSetup": "edmTargetVertOffset",
}


def check_equipment(survey: Node, source: InputFile, remarks: Remarks) -> None:
    def number(node: Node, key: str) -> float:
        return remarks.number(node.get(key), key, node.line)

    for node in survey.below(*_NOT_UNDERSTOOD):
        if abs(number(node, key := _NOT_UNDERSTOOD[node.name])) > 0:
            cause = f"the {key} of <{node.name}> is not understood. If the readings hold it already, set it to 0"
            source.content.log.refuse(cause, source.name, node.line)
        if abs(number(node, "horizCollimation")) > 0 or abs(number(node, "vertCollimation")) > 0:
            remarks.note("the readings are taken to hold the stated collimation already", node.line)
        if abs(coefficient := number(node, "refractionCoefficient")) > 0:
            remarks.note(f"your `refraction` applies, and not the file's coefficient of {coefficient:g}", node.line)
    header = survey["SurveyHeader"]
    if header.get("applyAtmosphericCorrection").lower() in ("true", "1"):
        text = "applyAtmosphericCorrection is set, but no ppm is stated: the distances are taken to hold it already"
        remarks.doubt(text, header.line, Cause.ASSUMED)
    for key in ("scaleFactor", "seaLevelCorrectionFactor", "combinedFactor"):
        if (factor := number(header, key)) > 0 and factor != 1:
            remarks.note(f"distances are taken as on the ground, and get no {key} of {factor:.9g}", header.line)


def settle_azimuths(pointings: Sequence[Pointing], points: CogoPoints, remarks: Remarks) -> None:
    """The schema counts azimuths anticlockwise from north, but surveyors' programs count them clockwise."""
    azimuths = [one for one in pointings if one.oriented]
    if not azimuths:
        return
    pairs = [(one.direction, points.azimuth(one.station, one.target)) for one in azimuths]
    clockwise, anticlockwise = (
        sum(abs(math.remainder(sense * read - computed, math.tau)) < 0.01 for read, computed in pairs)
        for sense in (1, -1)
    )
    if anticlockwise > clockwise:
        remarks.note("azimuths are taken as anticlockwise, as the file's coordinates show", azimuths[0].line)
        for one in azimuths:
            one.direction = -one.direction % math.tau
    elif anticlockwise == clockwise:
        text = "azimuths are taken as clockwise from north, which the file's coordinates do not confirm"
        remarks.doubt(text, azimuths[0].line, Cause.ASSUMED)


def settle_prisms(pointings: Sequence[Pointing], points: CogoPoints, remarks: Remarks) -> None:
    """The schema does not say whether a distance holds the prismConstant of its TargetSetup."""
    with_prism = [one for one in pointings if abs(one.prism) > 0 and (one.slope > 0 or one.distance > 0)]
    if not with_prism:
        return
    # How many times the coordinates hold the constant beyond the distance. A grid's scale tells least on short lines.
    times = []
    for one in sorted(with_prism, key=lambda one: one.slope if one.slope > 0 else one.distance):
        place = points.place(one.target) if math.isnan(one.computed[0]) else one.computed
        excess = math.dist(place[:2], points.place(one.station)[:2]) - one.level_length
        if not one.deleted and not math.isnan(excess):
            times.append(excess / (one.prism * _level_part(one)))
    times = times[: max(5, len(times) // 2)]
    held, lacking = (median(abs(value - whole) for value in times) < 0.25 if times else False for whole in (0, 1))
    line = with_prism[0].line
    if lacking:
        remarks.note("the prismConstant is added, as the file's coordinates show that the distances lack it", line)
        for one in with_prism:
            one.slope, one.distance = one.slope + one.prism, one.distance + one.prism * _level_part(one)
    elif not held:
        text = "distances are taken to hold their prismConstant already, which the file's coordinates do not confirm"
        remarks.doubt(text, line, Cause.ASSUMED)


def _level_part(one: Pointing) -> float:
    return 1.0 if math.isnan(one.zenith) else max(abs(math.sin(one.zenith)), 1e-6)
