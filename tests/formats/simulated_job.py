"""One simulated total-station job, which each format's test writes in its own way.

Angles are in degrees and are multiples of 9″ = 0.0025°, so that they are exact both as d.mmss and with four
decimals. Lengths are whole millimetres. The distances are final: they hold their prism constant and ppm.
"""

import math
import random
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pytest

import adjust

# East, north and height. The ids are numbers of at most four digits, as the narrowest formats need.
TRUTH = {
    "1": (1000.000, 2000.000, 100.000),
    "2": (1112.400, 2031.700, 102.350),
    "3": (1047.913, 2096.284, 98.126),
    "101": (981.522, 2043.871, 99.412),
    "102": (1139.266, 2070.549, 103.871),
    "103": (1071.834, 2124.117, 97.603),
}
CONTROL = {point: TRUTH[point] for point in ("1", "2")}
DESCRIPTIONS = {"101": "FENCE", "102": "OAK", "103": "MANHOLE"}
INSTRUMENTS = {"default": {"direction_sigma": "3 arcsec", "distance_sigma": "1 mm"}}


class Shot(NamedTuple):
    """`direction` and `zenith` are as read in their `face`. `round` counts from 1 in each set-up."""

    target: str
    round: int
    face: int
    direction: float
    zenith: float
    slope: float
    ht: float
    description: str


class Setup(NamedTuple):
    """The first shot is to the `backsight`. `zeros` has, for each round, the azimuth of the circle's zero."""

    station: str
    hi: float
    backsight: str
    zeros: tuple[float, ...]
    shots: tuple[Shot, ...]


def _setup(station, hi, zeros, targets, side_shot):
    generator, shots = random.Random(station), []
    for number, zero in enumerate(zeros, 1):
        sights = [(target, 1, 1.5) for target in targets] + [(target, 2, 1.5) for target in reversed(targets)]
        for target, face, ht in sights + [(side_shot, 1, 1.8)] * (number == len(zeros)):
            east, north, rise = (there - here for there, here in zip(TRUTH[target], TRUTH[station], strict=True))
            level = math.hypot(east, north)
            up = rise + ht - hi - (1 - 0.13) * level**2 / (2 * 6_371_000)
            direction = math.degrees(math.atan2(east, north)) - zero + 180 * (face - 1)
            zenith = math.degrees(math.atan2(level, up))
            angles = (direction, zenith if face == 1 else 360 - zenith)
            direction, zenith = (round(400 * angle + generator.gauss(0, 0.3)) % 144_000 / 400 for angle in angles)
            slope = round(math.hypot(level, up) + generator.gauss(0, 0.001), 3)
            shots.append(Shot(target, number, face, direction, zenith, slope, ht, DESCRIPTIONS.get(target, "")))
    return Setup(station, hi, targets[0], zeros, tuple(shots))


SETUPS = (
    _setup("1", 1.552, (31.0,), ("2", "3"), "101"),
    _setup("2", 1.618, (204.0, 114.0), ("1", "3"), "102"),
    _setup("3", 1.487, (117.0,), ("2", "1"), "103"),
)


def dms(degrees):
    """Whole degrees, minutes and seconds of an angle that is not negative."""
    minutes, seconds = divmod(round(degrees * 3600), 60)
    return (*divmod(minutes, 60), seconds)


def packed(degrees):
    """As d.mmss."""
    return "{}.{:02}{:02}".format(*dms(degrees))


def recorded(setup, shot):
    """The east, north and height that an instrument computes from a shot, on a flat earth."""
    azimuth = math.radians(shot.direction + setup.zeros[shot.round - 1])
    level, up = (shot.slope * part(math.radians(shot.zenith)) for part in (math.sin, math.cos))
    east, north, height = TRUTH[setup.station]
    return east + level * math.sin(azimuth), north + level * math.cos(azimuth), height + setup.hi + up - shot.ht


def control_csv():
    return "id,e,n,h,fix\n" + "".join(f"{point},{e},{n},{h},enh\n" for point, (e, n, h) in CONTROL.items())


def observations_csv():
    rows = (
        f"{setup.station},{shot.target},{shot.round},{shot.direction},{shot.zenith},{shot.slope},{setup.hi},{shot.ht}\n"
        for setup in SETUPS
        for shot in setup.shots
    )
    return "from,to,round,direction [deg],zenith [deg],slope,hi,ht\n" + "".join(rows)


def adjusted(path, **keys):
    """The result of a file, held on the job's control, in a project that is written beside it."""
    path = Path(path)
    path.with_name("control.csv").write_text(control_csv(), encoding="utf-8")
    project = path.with_name("simulated.toml")
    project.write_text(f'points = "control.csv"\nobservations = "{path.name}"\n', encoding="utf-8")
    return adjust.read(project, **{"instruments": INSTRUMENTS} | keys).adjust()


@cache
def expected():
    """The result of the plain table."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "job.csv")
        path.write_text(observations_csv(), encoding="utf-8")
        return adjusted(path)


def assert_same_result(path, *, tolerance=1e-6, **keys):
    """The file gives the plain table's points (to `tolerance`, in metres), sigmas, statistics and verdict.

    `keys` are further project keys. Returns the result.
    """
    result, plain = adjusted(path, **keys), expected()
    assert sorted(result.points.index) == sorted(TRUTH)
    for columns in (["e", "n", "h"], ["sigma_e", "sigma_n", "sigma_h"]):
        found, wanted = (one.points.loc[list(TRUTH), columns].to_numpy(float) for one in (result, plain))
        assert found == pytest.approx(wanted, abs=tolerance, rel=0)
    assert result.summary["dof"] == plain.summary["dof"]
    assert result.summary["variance_factor"] == pytest.approx(plain.summary["variance_factor"], rel=1e3 * tolerance)
    assert result.summary["verdict"] == plain.summary["verdict"], result.warnings
    return result
