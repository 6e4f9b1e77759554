"""Simulates network.gsi: three set-ups in both faces, as GSI-16 in gon and tenths of a millimetre."""

from pathlib import Path

import numpy as np

TRUTH = {
    "A": (100.0, 200.0, 10.0),
    "B": (141.2, 207.9, 12.5),
    "C": (118.4, 243.1, 8.2),
    "7": (88.3, 229.6, 11.1),
    "8": (127.7, 181.4, 9.3),
}
TARGET_HEIGHT = 1.3

generator = np.random.default_rng(1)
lines: list[str] = []


def block(point: str, angles: dict[int, float], lengths: dict[int, float]) -> None:
    words = [f"*11{len(lines) + 1:04}+{point:0>16}"]
    words += [f"{index}.322{round(gon % 400 * 1e5):+017}" for index, gon in angles.items()]
    words += [f"{index}..06{round(metres * 1e4):+017}" for index, metres in lengths.items()]
    lines.append(" ".join(words))


for station, height, zero in (("A", 1.55, 31.0), ("B", 1.62, 204.0), ("C", 1.48, 117.0)):
    block(station, {}, dict(zip((84, 85, 86, 88), (*TRUTH[station], height), strict=True)))
    for face_two in (False, True):
        for target in [point for point in TRUTH if point != station]:
            east, north, rise = np.subtract(TRUTH[target], TRUTH[station])
            level, up = np.hypot(east, north), rise + TARGET_HEIGHT - height
            direction, zenith = np.arctan2([east, level], [north, up]) * 200 / np.pi + generator.normal(0, 5e-4, 2)
            angles = {21: direction - zero + 200 * face_two, 22: 400 - zenith if face_two else zenith}
            block(target, angles, {31: np.hypot(level, up) + generator.normal(0, 1e-3), 87: TARGET_HEIGHT})
Path(__file__).with_name("network.gsi").write_text("\n".join(lines) + "\n")
