"""Digital levels in GSI and M5: simulated lines, and one real file."""

import random
import re
from itertools import pairwise

import numpy as np
import pytest

import adjust
from tests.formats.outcomes import warned
from tests.formats.test_hostile_files import SPLINTERS
from tests.mutation import mutated

STAFF = {"default": {"staff_sigma": "0.1 mm"}}
# Two lines that both start from 0, and both number their turning points from 1.
LINES = (
    (("A", 0.0), ("1", 0.41237), ("2", 0.90411), ("B", 0.35012)),
    (("B", 0.35012), ("1", 0.41301), ("2", -0.22148), ("A", 0.0)),
)
HEIGHTS = {"A": 0, "1": 0.41237, "2": 0.90411, "B": 0.35012, "1#2": 0.41301, "2#2": -0.22148, "ROOF": 3.5, "P": 0.1}


def records(orders):
    """As (role, point, value). The roles b and f are second readings, and Z is a height."""
    for line in LINES:
        yield "start", "", 0
        yield "Z", line[0][0], 0.0
        for number, ends in enumerate(pairwise(line)):
            collimation = 1.6 + number / 10
            for role in orders[number % len(orders)]:
                point, height = ends[role in "Ff"]
                yield role, point, collimation - height + {"b": 4e-5, "f": 4e-5}.get(role, 0)
            yield "Z", ends[1][0], ends[1][1] - line[0][1]
            for point in ("ROOF", "P") if ends[0][0] == "A" else ():
                yield "I", point, collimation - HEIGHTS[point]
                yield "Z", point, HEIGHTS[point]


def gsi(rows):
    words = {"B": "331.08", "b": "335.08", "F": "332.08", "f": "336.08", "I": "333.08", "Z": "83..08"}
    return [
        f"41{number:04}+?......2"
        if role == "start"
        else f"11{number:04}+{point:0>8} {'32...8+02500000 ' * (role != 'Z')}{words[role]}{round(value * 1e5):+09}"
        for number, (role, point, value) in enumerate(rows, 1)
    ]


def m5(rows, names=("Rb", "Rf", "Rz", "HD", "Start-Line         BF")):
    lines = []
    for number, (role, point, value) in enumerate(rows, 1):
        text, values = f"KD1 {point:>8}{'#####' * ('#' in role):5} 10:15:301   1", ["", "", ""]
        if role in ("start", "text"):
            text = f"TO  {point or names[4]:27}"
        elif role[0] == "Z":
            values[2] = f"Z  {value:14.5f} m"
        else:
            values[:2] = f"{names['BFI'.index(role[0].upper())]} {value:14.5f} m", f"{names[3]:2} {25:14.3f} m"
        lines.append(f"For M5|Adr {number:5}|{text}|" + "".join(f"{value:22}|" for value in values) + " ")
    return lines


@pytest.fixture
def run(tmp_path):
    def run(lines, name=None, **keys):
        path = tmp_path / (name or ("job.dat" if lines[0].startswith("For") else "job.gsi"))
        path.write_text("\r\n".join(lines))
        return adjust.read(path, **{"instruments": STAFF} | keys).adjust()

    return run


def assert_heights(result, tolerance=1e-8):
    assert result.points.h.to_dict() == pytest.approx(HEIGHTS, abs=tolerance)


@pytest.mark.parametrize("with_heights", [True, False])
@pytest.mark.parametrize("write", [gsi, m5])
@pytest.mark.parametrize("orders", ["BF", "BF FB", "BFfb", "BbFf", "BFbf", "BFfb FBbf"])
def test_every_order(run, write, orders, with_heights):
    rows = list(records(orders.split()))
    result = run(write([row for number, row in enumerate(rows) if with_heights or row[0] != "Z" or number == 1]))
    # An intermediate sight is read once, so it has half of what the second backsight reads more.
    assert_heights(result, 2.1e-5)
    assert not warned(result, "contradict")
    assert not warned(result, "left out")
    # Two lines of three set-ups each, side by side.
    assert result.points.sigma_h["B"] == pytest.approx(1e-4 * (3 / (1 + ("b" in orders))) ** 0.5)


def test_level_sigma_and_german_records(run):
    lines = m5(records(["BF"]), ("Lr", "Lv", "Lz", "E", "Zugbeginn          RV"))
    result = run(lines, "job.txt", instruments={"default": {"level_sigma": "1 mm"}})
    assert_heights(result)
    assert result.points.sigma_h["B"] == pytest.approx(1e-3 * (0.150 / 2) ** 0.5)


@pytest.mark.parametrize(
    ("write", "before", "extra", "words"),
    [
        (m5, 3, [("F#", "1", 1.3), ("text", "Measurement repeated", 0)], None),
        (m5, 2, [("B#", "A", 1.1), ("F#", "1", 1.3), ("Z#", "1", -0.2), ("text", "Station repeated", 0)], None),
        (m5, 3, [("F", "1", 1.3), ("text", "Measurement repeated", 0)], "1 reading (line 4)"),
        (m5, 2, [("B", "A", 1.1), ("F", "1", 1.3), ("text", "Station repeated", 0)], "2 readings (line 3, 4)"),
        (gsi, 3, [("F", "1", 1.3)], "1 reading (line 4)"),
        (gsi, 2, [("B", "A", 1.1), ("F", "1", 1.3), ("Z", "1", -0.2)], "2 readings (line 3, 4)"),
    ],
)
def test_repeated_and_rejected_readings(run, write, before, extra, words):
    rows = list(records(["BF"]))
    result = run(write(rows[:before] + extra + rows[before:]))
    assert_heights(result)
    assert warned(result, words) if words else not warned(result, "left out")
    assert not warned(result, "contradict")


@pytest.mark.parametrize("write", [gsi, m5])
def test_turning_points_that_all_have_one_name(run, write):
    result = run(write([(role, "0" if point.isdigit() else point, value) for role, point, value in records(["BF"])]))
    assert sorted(result.points.h) == pytest.approx(sorted(HEIGHTS.values()), abs=1e-8)


def test_a_mark_with_the_number_of_a_turning_point(run):
    result = run(gsi([(role, {"B": "2"}.get(point, point), value) for role, point, value in records(["BF"])]))
    assert sorted(result.points.h) == pytest.approx(sorted(HEIGHTS.values()), abs=1e-8)
    assert result.points.h["2"] == pytest.approx(HEIGHTS["B"])


def test_two_files_keep_their_turning_points_apart(tmp_path):
    rows = list(records(["BF"]))
    second = rows.index(("start", "", 0), 1)
    (tmp_path / "a.gsi").write_text("\n".join(gsi(rows[:second])))
    (tmp_path / "b.m5").write_text("\n".join(m5(rows[second:])))
    (tmp_path / "p.csv").write_text("id,h,fix\nA,0,h\n")
    (tmp_path / "job.toml").write_text('points = "p.csv"\nobservations = ["a.gsi", "b.m5"]\n')
    assert_heights(adjust.read(tmp_path / "job.toml", instruments=STAFF).adjust())


def test_a_damaged_reading_costs_only_itself(run):
    lines = gsi(records(["BFfb"]))
    lines[3] = lines[3][:-2]
    result = run(lines)
    assert_heights(result, 3e-5)
    assert warned(result, "job.gsi:4: word 332")


def test_levelling_beside_pointings(run):
    lines = [
        "110001+0000000A 84..10+00001000 85..10+00002000 86..10+00050000 88..10+00001500",
        "110002+0000000Q 22.322+10000000 31..00+00010000 87..10+00001200",
    ]
    instruments = {"default": {"staff_sigma": "0.1 mm", "distance_sigma": "1 mm", "direction_sigma": "1 mgon"}}
    lines[1] += " 21.322+00000000"
    heights = run(lines + gsi(records(["BF"])), instruments=instruments).points.h
    assert (heights[["Q", "B"]] - heights["A"]).tolist() == pytest.approx([0.3, HEIGHTS["B"]], abs=2e-5)


def test_the_real_file_agrees_with_its_instrument(reference):
    path = reference / "field/levelling.gsi"
    lines = path.read_text("latin-1").splitlines()
    heights = [
        (number, int(found[1]) / 1e5)
        for number, line in enumerate(lines, 1)
        if (found := re.search(r" 83\S{4}(\S+)", line))
    ]
    rises = {
        number: height - before for (_, before), (number, height) in pairwise(heights) if " 571." in lines[number - 1]
    }
    network = adjust.read(path, instruments={"default": {"level_sigma": "0.5 mm"}})
    table = network.observations
    miss = np.abs(table["level" if "level" in table else "value"].to_numpy() - list(rises.values()))
    assert len(miss) == 336
    assert np.array(list(rises))[miss > 2e-5].tolist() == [256, 534]
    assert warned(network.adjust(), "by 0.65 mm in line 256, 664.49 mm in line 534.")


@pytest.mark.parametrize(("write", "name"), [(gsi, "job.gsi"), (m5, "job.m5")])
def test_mutations_give_a_result_or_a_message(tmp_path, write, name):
    generator, data, outcomes = random.Random(2), "\n".join(write(records(["BFfb"]))).encode(), set()
    for _ in range(30):
        (tmp_path / name).write_bytes(mutated(data, generator, SPLINTERS))
        try:
            outcomes.add(bool(len(adjust.read(tmp_path / name, instruments=STAFF).adjust().points)))
        except (adjust.InputError, adjust.SolveError):
            outcomes.add(False)
    assert outcomes == {True, False}
