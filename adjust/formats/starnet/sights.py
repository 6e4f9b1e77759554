"""The values of one sight: any of a horizontal angle, a distance and a vertical, then standard errors and HI/HT."""

import math

from adjust.formats.starnet import fields
from adjust.formats.starnet.fields import DEFAULT, MISSING, TURN
from adjust.formats.starnet.job import (
    ANGLE,
    AZIMUTH,
    DIRECTION,
    DISTANCE,
    FACE_TWO,
    LEVEL,
    PLAIN,
    SLOPE,
    UNDECIDED,
    ZENITH,
    StarnetJob,
)
from adjust.network.model.reductions import RADIUS

# A form has a letter for each value: h for a horizontal angle, d for a distance and v for a vertical.
MEASURE = "hdv"


def read_sight(
    job: StarnetJob,
    form: str,
    items: list[str],
    ends: tuple[str, str, str | None],
    setup: int,
    *,
    kind: int = ANGLE,
    role: int = PLAIN,
    from_bearing: float | None = None,
) -> None:
    """`kind` is that of the horizontal angle. One that is turned `from_bearing` gives an azimuth."""
    options, heights = job.options, None
    if items and "/" in items[-1]:
        hi, _, ht = items[-1].partition("/")
        heights, items = (job.length(hi), job.length(ht)), items[:-1]
    valueless = all(item in fields.FLAGS for item in items)
    flat = len(items) in (2, 4) or not (items or job.used["3D points"])
    if form == MEASURE and (options.form == "2D" or (options.form is None and flat and not heights)):
        form = "hd"
    if options.form == "2D" and "v" in form:
        raise ValueError("this is 3D data under .2D; put .3D or .3REDUCE above it")
    count = len(form)
    if valueless and job.planned and len(items) in (0, count):
        # A line of a preanalysis is read with stand-ins, which are then taken out again.
        stand_ins = {"h": "0-00-00", "d": "1", "v": "0" if options.delta else "90-00-00"}
        items = [*(stand_ins[letter] for letter in form), *items]
        written = [f"{hi}/{ht}"] if heights else []
        first = len(job)
        read_sight(job, form, items + written, ends, setup, kind=kind, role=role, from_bearing=from_bearing)
        for column in ("value", "length"):
            job.fill(range(first, len(job)), column, math.nan)
        return
    if len(items) not in (count, 2 * count):
        advice = ". Lines with no values are for `adjust plan`" if valueless and not job.planned else ""
        raise ValueError(_miscounted(form, len(items), options.form) + advice)
    if options.form is None and (count > 1 or form == "v" or (heights and form == "d")):
        job.used["2D sights" if form == "hd" else "3D sights"] += 1
    values = dict(zip(form, items, strict=False))
    errors = dict(zip(form, items[count:] or DEFAULT * count, strict=True))
    line = (ends[0], ends[1], None)

    vertical, vertical_sigma = math.nan, math.nan
    if values.get("v", MISSING) != MISSING:
        if options.delta:
            vertical, vertical_sigma = job.length(values["v"]), job.standard_error(errors["v"])
        else:
            vertical, in_gon = fields.angle(values["v"], job.angle_unit, zenith=True)
            vertical_sigma = job.standard_error(errors["v"], job.angle_sigma_unit(in_gon))
            if vertical < 0:
                raise ValueError(f"a zenith angle must not be negative, found '{values['v']}'")
            job.used["zeniths"] += 1
            job.used["steep"] += abs(math.sin(vertical)) < 0.5
    if values.get("h", MISSING) != MISSING:
        face = FACE_TWO if kind == DIRECTION and not options.delta and vertical > math.pi else role
        _add_horizontal(job, kind, values["h"], errors["h"], ends, setup=setup, role=face, from_bearing=from_bearing)

    distance = math.nan
    if values.get("d", MISSING) != MISSING:
        distance, sigma = job.distance(values["d"]), job.standard_error(errors["d"])
        if form == "hd" or options.form == "2D" or options.delta:
            job.add(DISTANCE, distance, sigma, line, setup, role=role)
        elif options.form == "3REDUCE":
            job.add(DISTANCE, _horizontal(job, distance, vertical), sigma, line, setup, role=role)
        else:
            own = UNDECIDED if form == "d" and options.form is None and not heights else role
            job.add(SLOPE, distance, sigma, line, setup, heights=heights or (0.0, 0.0), role=own)
    if math.isnan(vertical):
        return
    if options.form == "3REDUCE":
        job.used["reduced"] += 1
        return
    job.used["heights" if heights else "no heights"] += 1
    heights = heights or (0.0, 0.0)
    if options.delta:
        difference = vertical + heights[0] - heights[1]
        job.add(LEVEL, difference, vertical_sigma, line, setup, length=abs(distance), role=role)
    else:
        job.add(ZENITH, vertical, vertical_sigma, line, setup, heights=heights, role=role)


def _add_horizontal(
    job: StarnetJob,
    kind: int,
    text: str,
    error: str,
    ends: tuple[str, str, str | None],
    *,
    setup: int,
    role: int,
    from_bearing: float | None,
) -> None:
    value, in_gon = (fields.bearing if kind == AZIMUTH else fields.angle)(text, job.angle_unit)
    sigma = job.standard_error(error, job.angle_sigma_unit(in_gon))
    if from_bearing is not None:
        add_turned_bearing(job, from_bearing + value, sigma, ends, setup)
    elif kind == ANGLE and ends[2] is None:
        raise ValueError("this angle has no backsight; name a station or a bearing on the TB line")
    elif kind == ANGLE and ends[1] == ends[2] and abs(math.sin(value)) < 0.01:
        # Field software writes a distance to the backsight like this.
        job.used["backsight"] += 1
    else:
        job.add(kind, value % TURN, sigma, ends, setup, role=role)


def add_turned_bearing(
    job: StarnetJob, azimuth: float, sigma: float, ends: tuple[str, str, str | None], setup: int
) -> None:
    """An angle between a line and a fixed bearing is that line's azimuth, as precise as the angle."""
    job.used["turned"] += 1
    usual = math.isnan(sigma)
    job.add(AZIMUTH, azimuth % TURN, job.angle_sigma() if usual else sigma, (*ends[:2], None), setup, partial=usual)


def _horizontal(job: StarnetJob, slope: float, zenith: float) -> float:
    """At the line's mean height. The verticals at its ends differ by γ, and the ray bends by k·γ/2."""
    if math.isnan(zenith):
        raise ValueError("under .3REDUCE a slope distance needs a zenith angle on its line")
    settings, options, zenith = job.settings, job.options, min(zenith, TURN - zenith)
    refraction = job.refraction if options.refraction is None else options.refraction
    refraction = float(settings.curvature) if options.corrected else refraction
    central = slope * math.sin(zenith) / RADIUS
    return slope * math.sin(zenith - (settings.curvature - refraction) * central / 2)


def _miscounted(form: str, found: int, stated: str | None) -> str:
    names = {"h": "an angle", "d": "a distance", "v": "a zenith or height difference"}
    wanted = " and ".join(", ".join(names[letter] for letter in form).rsplit(", ", 1))
    errors = "a standard error or none" if len(form) == 1 else f"{len(form)} standard errors or none"
    mode = f" under .{stated}" if stated and form in (MEASURE, "hd") else ""
    return f"expected {wanted}{mode}, then {errors}, then any HI/HT; found {found} such field{'s' * (found != 1)}"
