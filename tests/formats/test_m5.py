"""M5 files of total stations: simulated ones, and one real file."""

import math
import random

import numpy as np
import pytest

import adjust
from tests.formats import simulated_job as job
from tests.formats.outcomes import warned
from tests.formats.test_hostile_files import SPLINTERS
from tests.mutation import mutated

ANGLES = {
    "DMS": job.packed,
    "DEG": lambda degrees: f"{degrees:.4f}",
    "grd": lambda degrees: f"{degrees / 0.9:.9f}",
    "mil": lambda degrees: f"{degrees / 360 * 6400:.8f}",
}


def record(text, *values):
    """`text` is a point's (code, number), or else a text."""
    info = f"TI  {text:27}" if isinstance(text, str) else f"PI1 {'':10}{text[0]:5.5}{text[1]:>12}"
    fields = (f"{key:2} {value:>14} {unit:4}" for key, value, unit in values)
    return f"For M5|Adr 00001|{info}|" + "".join(f"{field:22}|" for field in [*fields, "", "", ""][:3]) + " "


def header(axes=1):
    places = [("20", 1, ""), ("21", 11, ""), ("22", 16, "")]
    return [record("START"), record("", ("05", axes, "")), record("", *places), record("END", ("PC", -0.03, "m"))]


def simulated(angle="DMS", length="m", axes=1, vertical="V1"):
    def metres(key, value):
        return key, f"{value / {'m': 1, 'ft': 0.3048}[length]:.8f}", length

    def place(values):
        return map(metres, {1: "YXZ", 2: "XYZ", 3: "ENZ"}[axes], values)

    lines = header(axes)
    for setup in job.SETUPS:
        lines += [record("KN STAT"), record(("S", setup.station), *place(job.TRUTH[setup.station]))]
        lines += [record("POLAR"), record("INPUT", metres("ih", setup.hi))]
        for shot in setup.shots:
            upright = shot.zenith if vertical == "V1" else (90 - shot.zenith) % 360
            angles = ("Hz", ANGLES[angle](shot.direction), angle), (vertical, ANGLES[angle](upright), angle)
            lines.append(record("INPUT", metres("th", shot.ht)))
            lines.append(record((shot.description, shot.target), metres("SD", shot.slope), *angles))
            lines.append(record((shot.description, shot.target), *place(job.recorded(setup, shot))))
    return lines


def write(folder, lines, name="job.m5"):
    (folder / name).write_text("\r\n".join([*lines, "END"]))
    return folder / name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("job.m5", {}),
        ("job.dat", {"angle": "grd", "axes": 2}),
        ("job.txt", {"angle": "DEG", "length": "ft", "axes": 3}),
        ("job.raw", {"angle": "mil", "vertical": "V2"}),
    ],
)
def test_the_simulated_job(tmp_path, name, options):
    result = job.assert_same_result(write(tmp_path, simulated(**options), name))
    assert result.points.description["102"] == "OAK"


def detail(*lines):
    """From S, whose circle is oriented."""
    station = record(("S", "S"), ("Y", 100, "m"), ("X", 200, "m"), ("Z", 10, "m"))
    return [*header(), record("KN STAT"), station, record("POLAR", ("th", 1.5, "m"), ("ih", 1.5, "m")), *lines]


def shot(point, direction=90, zenith=90, slope=40, code=""):
    return record((code, point), ("SD", slope, "m"), ("Hz", direction, "DEG"), ("V1", zenith, "DEG"))


def adjusted(folder, lines, **keys):
    return adjust.read(write(folder, lines), **{"instruments": job.INSTRUMENTS, "curvature": False} | keys).adjust()


@pytest.mark.parametrize("face", [1, 2])
def test_offsets(tmp_path, face):
    angles = (90, 60) if face == 1 else (270, 300)
    lines = [
        line for key in ("Tv", "Th", "Tr", "Tl") for line in (record(("", key), (key, 0.5, "m")), shot(key, *angles))
    ]
    points = adjusted(tmp_path, detail(*lines, shot("P", *angles))).points
    east = 100 + 40 * math.sin(math.radians(60))
    wanted = {
        "Tv": (east + 0.5, 200),
        "Th": (east - 0.5, 200),
        "Tr": (east, 200.5),
        "Tl": (east, 199.5),
        "P": (east, 200),
    }
    for point, plan in wanted.items():
        assert points.loc[point, ["e", "n", "h"]].tolist() == pytest.approx([*plan, 30], abs=1e-6)


@pytest.mark.parametrize("raw", [False, True])
def test_a_free_station_has_the_sights_before_its_record(tmp_path, raw):
    """Its circle lay 30° off. The later sight is on the oriented circle, or on the one as it lay."""
    lines = [*header(), record("FREE STAT"), record("INPUT", ("th", 1.5, "m"), ("ih", 1.5, "m"))]
    for code, east, north, direction in (("A", 140, 200, 60), ("B", 100, 160, 150)):
        lines += [record((code, code + "1"), ("Y", east, "m"), ("X", north, "m"), ("Z", 10, "m"))]
        lines += [shot(code + "1", direction, code=code)]
    lines += [record(("S", "F"), ("Y", 100, "m"), ("X", 200, "m"), ("Z", 10, "m")), record("", ("Om", 30, "DEG"))]
    lines += [record("POLAR"), shot("P", 270 - 30 * raw), record(("", "P"), ("Y", 60, "m"), ("X", 200, "m"))]
    result = adjusted(tmp_path, lines)
    assert result.points.loc["P", ["e", "n", "h"]].tolist() == pytest.approx([60, 200, 10], abs=1e-6)
    assert result.summary["dof"] > 0


def test_a_horizontal_distance_with_a_height(tmp_path):
    lines = [record(("", key), ("HD", 40, "m"), ("Hz", 90, "DEG"), (key, 12, "m")) for key in "hZ"]
    assert adjusted(tmp_path, detail(*lines)).points.h[["h", "Z"]].tolist() == pytest.approx([22, 12])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (shot("Q", slope="4x.0"), "job.m5:8: SD, '4x.0 m': expected a number"),
        (shot("Q")[:60], "job.m5:8: the record ends before its third value"),
        (shot("Q")[:-1] + "e", "job.m5:8: the record ends with the error mark 'e'"),
        (shot("S"), "1 pointing with the id of its own station (line 8)"),
        (record(("", "Q"), ("Tv", 0.5, "m")), "1 offset that no sight to its point follows (line 8)"),
        (record("INPUT", ("m", 0.9996, "")), "scale m is 0.999600"),
        (record(("", "Q"), ("qq", 1, "m")), "unknown type are not read: 'qq' (line 8)"),
    ],
)
def test_a_flaw_costs_only_itself(tmp_path, line, words):
    result = adjusted(tmp_path, detail(line, shot("P")))
    assert result.points.loc["P", ["e", "n", "h"]].tolist() == pytest.approx([140, 200, 10], abs=1e-6)
    assert warned(result, words)


def test_refusals(tmp_path):
    with pytest.raises(adjust.InputError, match=r"job\.m5:8: the offset Ts is not supported"):
        adjusted(tmp_path, detail(record(("", "P"), ("Ts", 0.5, "m")), shot("P")))
    with pytest.raises(adjust.InputError, match="no pointing has a station"):
        adjusted(tmp_path, [shot("P")])
    with pytest.raises(adjust.InputError, match="would apply it twice"):
        adjusted(tmp_path, detail(shot("P")), instruments={"default": {"additive_correction": "-30 mm"}})


def test_each_shot_of_the_real_file_agrees_with_its_instrument(reference):
    path = reference / "field/detail.m5"
    lines = path.read_text().splitlines()

    def coordinates(line):
        return np.array([float(field[2:17]) for field in line.split("|")[3:6]])

    network = adjust.read(path, instruments=job.INSTRUMENTS)
    stations = {line[36:48].strip(): coordinates(line) for line in lines if line[17:32] == "PI1           S"}
    table = network.observations.rename(columns={"source_line": "line"})
    shots = table.groupby("line").first().join(table.pivot(index="line", columns="kind", values="value"))
    shots = shots.dropna(subset="slope").reset_index()
    assert len(shots) == 279
    for row in shots.to_dict("records"):
        level, up = (row["slope"] * part(row["zenith"]) for part in (math.sin, math.cos))
        polar = level * math.sin(row["direction"]), level * math.cos(row["direction"]), up + row["hi"] - row["ht"]
        assert math.dist(stations[row["from"]] + polar, coordinates(lines[row["line"]])) < 0.002
    result = network.adjust()
    assert warned(result, "own station (line 573)")
    # Lines 566 and 578 differ by 66, 21 and 6 mm.
    assert warned(result, "43 by 0.070 m (line 577)")


def test_mutations_give_a_result_or_a_message(tmp_path):
    offset = record(("", "Q"), ("Tr", 0.5, "m"))
    lines = detail(shot("P"), record(("", "P"), ("Y", 140, "m"), ("X", 200, "m")), offset, shot("Q", 10))
    generator, data, outcomes = random.Random(3), "\n".join(lines).encode(), set()
    for _ in range(25):
        (tmp_path / "job.m5").write_bytes(mutated(data, generator, [*SPLINTERS, b"|"]))
        try:
            outcomes.add(bool(len(adjust.read(tmp_path / "job.m5", instruments=job.INSTRUMENTS).adjust().points)))
        except (adjust.InputError, adjust.SolveError):
            outcomes.add(False)
    assert outcomes == {True, False}
