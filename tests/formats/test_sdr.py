"""SDR files: a real set-up, and simulated ones whose truth is known."""

import math
import random
from contextlib import suppress

import numpy as np
import pytest

import adjust
from tests.formats import simulated_job as job
from tests.formats.outcomes import place, warned
from tests.mutation import mutated


def record(head, *fields, wide=True):
    """Texts are ids, and None is a blank number."""
    ids, width = (16, 16) if wide else (4, 10)
    cells = (
        field.rjust(ids, " " if wide else "0")
        if isinstance(field, str)
        else ("" if field is None else f"{field:.12f}"[:width]).ljust(width)
        for field in fields
    )
    return head + "".join(cells)


def header(options="111111", version="SDR33 V04-04.02"):
    return f"00NM{version:16}000002-Jan-26 10:00 {options}"


def instrument(vertical=1, prism=0.0, mounting=3, offset=None):
    return record(f"01NM:{'':44}{mounting}{vertical}", offset, None, prism)


def written(wide=True, gon=False, foot=1.0, east_first=False, horizon=False, sets=False):
    def place(values):
        east, north, height = (value / foot for value in values)
        return (east, north, height) if east_first else (north, east, height)

    turn = 0.9 if gon else 1
    options = f"{1 + gon}{1 + (foot != 1)}11{1 + east_first}1"
    lines = ["\x02", header(options, "SDR33 V04-04.02" if wide else "SDR20 V03-05"), "10NMSIMULATED"]
    lines += ["13DU3:US Feet:"] * (foot != 1) + [f"01NM:{'':44}3{1 + horizon}", "13PCP.C. mm Applied:-30.000"]
    lines += [record("08KI", point, *place(values), wide=wide) for point, values in job.CONTROL.items()]
    for setup in job.SETUPS:
        lines.append(record("02TP", setup.station, *place(job.TRUTH[setup.station]), setup.hi / foot, wide=wide))
        for number, zero in enumerate(setup.zeros, 1):
            shots = [shot for shot in setup.shots if shot.round == number]
            angles = ((shots[0].direction + zero) % 360 / turn, shots[0].direction / turn)
            backsight = record("07SC" if sets else "07TP", setup.station, setup.backsight, *angles, wide=wide)
            lines.append(record("12SC", setup.station) + f"004{number:03}111" if sets else backsight)
            for count, shot in enumerate(shots, 1):
                vertical = (90 - shot.zenith) % 360 if horizon else shot.zenith
                values = (setup.station, shot.target, shot.slope / foot, vertical / turn, shot.direction / turn)
                lines.append(record("03NM", shot.ht / foot, wide=wide))
                lines.append(record(f"09F{shot.face}", *values, wide=wide) + shot.description)
                if shot.description:
                    lines.append(record("08TP", shot.target, *place(job.recorded(setup, shot)), wide=wide))
                if sets and count == 4:
                    lines += [record("09MC", *values), backsight]
    return "\r\n".join([*lines, "\x0300000"]) + "\r\n"


# From A, B is due east, where the circle reads 10°.
START = [
    record("08KI", "B", 200, 150, 10),
    record("02TP", "A", 200, 100, 10, 1.5),
    record("07TP", "A", "B", 90, 10),
    record("03NM", 1.2),
]
NORTH = record("09F1", "A", "P", 50, 90, 280)


@pytest.fixture
def read(tmp_path):
    def read(*lines, first=None, **keys):
        path = tmp_path / "job.sdr"
        path.write_text("\n".join([first or header(), *START, *lines]) + "\n")
        return adjust.read(path, **{"instruments": job.INSTRUMENTS, "curvature": False} | keys)

    return read


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("job.sdr", {}),
        ("job.dat", {"wide": False, "horizon": True}),
        ("job.raw", {"gon": True, "east_first": True}),
        ("job.txt", {"foot": 1200 / 3937, "sets": True}),
    ],
)
def test_the_simulated_job_gives_the_one_result(tmp_path, name, form):
    (path := tmp_path / name).write_bytes(written(**form).encode())
    assert not job.assert_same_result(path).warnings


def test_deleted_shots_and_bad_sets_are_not_used(tmp_path):
    wrong = record("09F1", "3", "1", 99, 91, 5)
    extra = ["DD" + wrong, "DD" + record("03NM", 9), record("12SC", "3") + "002002211", wrong, wrong]
    (path := tmp_path / "job.sdr").write_text(written() + "\n".join(extra) + "\n")
    assert job.assert_same_result(path).summary["observations_left_out"] == 9


def test_the_backsight_record_orients_the_circle(read):
    result = read(NORTH + "OAK").adjust()
    assert place(result, "P") == pytest.approx((100, 250, 10.3), abs=1e-5)


def test_collimation_is_applied_by_face(read):
    shots = record("09F1", "A", "P", 50, 90.02, 280), record("09F2", "A", "Q", 50, 270.02, 189.98)
    result = read(record("04CL", -0.02, -0.01), START[2], *shots).adjust()
    assert [*place(result, "P"), *place(result, "Q")] == pytest.approx((100, 250, 10.3, 150, 200, 10.3), abs=1e-5)


@pytest.mark.parametrize(
    "line", [record("09MC", "A", "P", math.hypot(50, 50), 45, 0), record("11TP", "A", "P", 0, 50, 50)]
)
def test_a_reduced_shot_is_from_mark_to_mark(read, line):
    result = read(line).adjust()
    assert place(result, "P") == pytest.approx((100, 250, 60), abs=1e-5)
    assert warned(result, "stored only as reduced")


def test_nikons_mc_is_a_raw_shot(read):
    result = read(NORTH.replace("F1", "MC"), first=header(version="SDR33V04-01")).adjust()
    assert place(result, "P") == pytest.approx((100, 250, 10.3), abs=1e-5)


def test_the_scale_factor_and_the_prism_count_once(read):
    lines = instrument(prism=-30), record("06NM", 0.9996), NORTH, record("08TP", "P", 249.98, 100, 10.3)
    result = read(*lines).adjust()
    assert place(result, "P")[1] == pytest.approx(249.98, abs=1e-5)
    assert not warned(result, "the instrument recorded")
    with pytest.raises(adjust.InputError, match="would apply it twice"):
        read(*lines, instruments={"default": job.INSTRUMENTS["default"] | {"additive_correction": "-30 mm"}})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (record("08TP", "P", 250, 100.05, 10.3), "0.050 m from what the readings give"),
        (record("07TP", "A", "B", 0, 10), "contradicts the file's coordinates (line 7)"),
        (NORTH.replace("50.0", "5x.0"), "line 7 (the distance is '5x.0"),
        (NORTH.replace("F1", "ZZ"), "09ZZ is no known kind"),
        ("61LV1234", "left out: levelling"),
        ("16TP1234", "left out: GPS"),
        (record("05NM", 900, 30) + "\n13TSTime Date 01/02/2026 Time 10:00:00", "Trimble's export"),
    ],
)
def test_a_doubtful_record_is_named(read, line, words):
    result = read(NORTH, line).adjust()
    assert place(result, "P") == pytest.approx((100, 250, 10.3), abs=1e-5)
    assert warned(result, words)


@pytest.mark.parametrize(
    ("first", "line", "message"),
    [
        ("10NMJOB", NORTH, "job.sdr:1: an SDR file begins with its header"),
        (header("711111"), NORTH, "7 for its unit of angle"),
        (header("111112"), NORTH, "sense of angles"),
        (header(), instrument(mounting=1, offset=0.1), "job.sdr:6: .* off the telescope's axis"),
        (header(), "13NMnothing", "no observations"),
    ],
)
def test_refusals(read, first, line, message):
    with pytest.raises(adjust.InputError, match=message):
        read(line, first=first)


def test_the_real_set_up(reference):
    result = adjust.read(reference / "field/station.sdr", instruments=job.INSTRUMENTS).adjust()
    # The first shot by hand, from the station, the backsight's azimuth and the circle's reading on it.
    azimuth, zenith = math.radians(212.36416667 + 202.31844673 - 201.27666667), math.radians(122.85694444)
    step = 79.323 * np.array([math.sin(zenith) * math.sin(azimuth), math.sin(zenith) * math.cos(azimuth)])
    expected = (*(step + np.array([6594.363, 15102.106])), 163.403 + 0.9 + 79.323 * math.cos(zenith))
    assert place(result, "0004") == pytest.approx(expected, abs=0.001)
    assert {f"{number:04}" for number in range(4, 17)} <= set(result.points.index)


def test_mutations_give_a_result_or_a_message(tmp_path):
    generator, path, outcomes = random.Random(6), tmp_path / "job.sdr", []
    splinters = [*b". - \0 \xff DD 09F2 nan 1e999".split(), b"\n", b" ", b"9" * 400]
    for _ in range(25):
        path.write_bytes(mutated(written(sets=generator.random() < 0.5).encode(), generator, splinters))
        with suppress(adjust.InputError, adjust.SolveError):
            outcomes.append(adjust.read(path, instruments=job.INSTRUMENTS).adjust().summary["weighted_squares"])
    assert 0 < len(outcomes) < 25
    assert np.isfinite(outcomes).all()
