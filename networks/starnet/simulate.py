"""Writes this folder's data: a simulated loop traverse with a direction set, levelling and a sideshot."""

from pathlib import Path

import numpy as np
import pandas as pd

RADIUS, REFRACTION, ARCSECOND = 6_371_000.0, 0.13, np.pi / 648_000
MARKS = {
    "1": (2000.0, 5000.0, 50.0),
    "2": (2231.508, 5064.217, 53.412),
    "3": (2290.744, 4851.963, 57.085),
    "4": (2068.129, 4779.35, 51.778),
    "Well": (2262.3, 4880.115, 56.204),
}
HI, HT = 1.55, 1.7
random = np.random.default_rng(1)


def dms(angle):
    tenths = round(angle % (2 * np.pi) / ARCSECOND * 10)
    return f"{tenths // 36000}-{tenths // 600 % 60:02}-{tenths % 600 / 10:04.1f}"


def azimuth(station, target, sigma=2.0):
    east, north, _ = np.subtract(MARKS[target], MARKS[station])
    return np.arctan2(east, north) + random.normal(0, sigma * ARCSECOND)


def sight(station, back, target):
    east, north, up = np.subtract(MARKS[target], MARKS[station])
    level, up = np.hypot(east, north), up + HT - HI
    slope = np.hypot(level, up) + random.normal(0, 1e-3 + 1.5e-6 * level)
    zenith = np.arctan2(level, up) + (1 - REFRACTION) * level / (2 * RADIUS) + random.normal(0, 3 * ARCSECOND)
    angle = azimuth(station, target) - (azimuth(station, back) if back else 1.0)
    return f"{dms(angle):>12} {slope:9.4f} {dms(zenith):>11}  {HI}/{HT}"


def levelled(station, target):
    east, north, up = np.subtract(MARKS[target], MARKS[station])
    length = np.hypot(east, north)
    return f"L {station}-{target} {up + random.normal(0, 1e-3 * np.sqrt(length / 1000)):.4f} {length:.0f}"


lines = [
    *("# Simulated data, written by simulate.py", ".UNITS Meters DMS", ".ORDER NE AtFromTo", ".3D", ""),
    "C 1 {1} {0} {2} ! ! ! 'Brass cap".format(*MARKS["1"]),
    f"B 1-2 N{dms(azimuth('1', '2', 0))}E !",
    *("", "TB 4 'Loop"),
    *(f"T {station} {sight(station, back, target)}" for back, station, target in ("412", "123", "234", "341")),
    *("TE 1", "", "DB 2"),
    *(f"DM {target} {sight('2', None, target)}" for target in "134"),
    *("DE", "", levelled("1", "3"), levelled("3", "4")),
    f"SS 3-2-Well {sight('3', '2', 'Well')} 'Top of casing",
]
folder = Path(__file__).parent
(folder / "loop.dat").write_text("\n".join(lines) + "\n")
pd.DataFrame.from_dict(MARKS, orient="index", columns=["e", "n", "h"]).rename_axis("id").to_csv(folder / "truth.csv")
