"""RW5 files: a real traverse, and simulated ones whose truth is known."""

import math
import random
from contextlib import suppress

import numpy as np
import pytest

import adjust
from tests.formats import simulated_job as job
from tests.formats.outcomes import place, warned
from tests.mutation import mutated

US_FOOT = 1200 / 3937
MODE = "MO,AD0,UN1,SF1.00000000,EC1,EO0.0,AU0"
# From A, B is due east.
START = "SP,PNA,N 200,E 100,EL10\nSP,PNB,N 200,E 150,EL10\nOC,OPA,N 200,E 100,EL10\nLS,HI1.5,HR1.5\n"
BACKSIGHT = "BK,OPA,BPB,BS90.0000,BC0.0000\n"


def written(dialect="carlson", unit="1", gon=False):
    def length(value):
        return f"{value / {'0': 0.3048, '1': 1, '2': US_FOOT}[unit]:.8f}"

    def angle(value):
        return f"{value / 0.9:.10f}" if gon else job.packed(value)

    def place(point):
        east, north, height = map(length, job.TRUTH[point])
        return f"N {north},E {east},EL{height}"

    lines = ["JB,NMsimulated,DT01-02-2026,TM10:00:00", f"MO,AD0,UN{unit},SF1.00000000,EC1,EO0.0,AU{int(gon)}"]
    lines += ["--P.C. mm Applied: -30.0000", *(f"SP,PN{point},{place(point)},--" for point in job.CONTROL)]
    for setup in job.SETUPS:
        lines.append(f"OC,OP{setup.station},{place(setup.station)},--")
        for shot in setup.shots:
            back = shot.target == setup.backsight
            if back and shot.face == 1:
                lines.append(f"BK,OP{setup.station},BP{shot.target},BS,BC{angle(shot.direction)}")
            lines.append(f"LS,HI{length(setup.hi)},HR{length(shot.ht)}")
            readings = f"AR{angle(shot.direction)},ZE{angle(shot.zenith)},SD{length(shot.slope)}"
            if shot.description:
                lines.append(f"SS,OP{setup.station},FP{shot.target},{readings},--{shot.description}")
            elif dialect == "carlson":
                lines.append(f"{'FB'[back]}{'DR'[shot.face - 1]},OP{setup.station},FP{shot.target},{readings},--")
            else:
                end = "FB"[back]
                lines.append(f"R{end},OP{setup.station},{end}P{shot.target},{readings},HR{length(shot.ht)},--")
                if back and shot.face == 2:
                    lines.append(f"SS,OP{setup.station},FP{setup.shots[1].target},AR1.0000,ZE90.0000,SD99.0,--")
    return "\r\n".join(lines) + "\r\n"


@pytest.fixture
def read(tmp_path):
    def read(text, mode=MODE, **keys):
        path = tmp_path / "job.rw5"
        path.write_text(f"{mode}\n{text}\n")
        return adjust.read(path, **{"instruments": job.INSTRUMENTS, "curvature": False} | keys)

    return read


@pytest.mark.parametrize(
    ("name", "form"),
    [("job.rw5", {}), ("job.raw", {"dialect": "tds", "unit": "2"}), ("job.txt", {"unit": "0", "gon": True})],
)
def test_the_simulated_job_gives_the_one_result(tmp_path, name, form):
    (path := tmp_path / name).write_bytes(written(**form).encode())
    assert not job.assert_same_result(path).warnings


@pytest.mark.parametrize("order", ["12", "21"])
def test_a_second_day_goes_on_from_the_first(tmp_path, order):
    first, mark, second = written().partition("OC,OP3")
    (tmp_path / "1.rw5").write_text(first)
    (tmp_path / "2.rw5").write_text(f"{MODE}\n{mark}{second}")
    (tmp_path / "job.toml").write_text(f"observations = {[day + '.rw5' for day in order]}")
    result = adjust.read(tmp_path / "job.toml", instruments=job.INSTRUMENTS).adjust()
    if order == "12":
        assert place(result, "103") == pytest.approx(job.TRUTH["103"], abs=0.003)
    assert warned(result, "neither coordinates nor an azimuth") == (order == "21")


def test_sets_without_a_backsight_record_are_rounds(tmp_path):
    lines = written().splitlines()
    del lines[[row for row, line in enumerate(lines) if line.startswith("BK,OP2")][1]]
    (path := tmp_path / "job.rw5").write_text("\n".join(line for line in lines if "FP102" not in line))
    result = job.adjusted(path)
    assert not result.warnings
    assert result.summary["dof"] == job.expected().summary["dof"]


@pytest.mark.parametrize(
    "shot",
    [
        "AR270.0000,ZE45.0000,SD70.710678",
        "AL90.0000,VA45.0000,SD70.710678",
        "DR90.0000,ZE45.0000,HD50",
        "DL270.0000,CE50,HD50",
        "AZ0.0000,CE50,SD70.710678",
        "BRN0.0000E,ZE45.0000,SD70.710678",
        "AR89.5960,ZE315.0000,SD70.710678",
    ],
)
def test_every_form_of_a_shot(read, shot):
    result = read(f"{START}{BACKSIGHT}SS,OPA,FPP,{shot},--POST, BENT").adjust()
    assert place(result, "P") == pytest.approx((100, 250, 60), abs=1e-5)


def test_azimuths_from_south_and_a_backsight_without_coordinates(read):
    text = "OC,OPA,N 200,E 100,EL10\nLS,HI1.5,HR1.2\nBK,OPA,BPX,BS270.0000,BC30.0000\n"
    text += "SS,OPA,FPP,AR120.0000,ZE90.0000,SD10\nSS,OPA,FPQ,AZ180.0000,ZE90.0000,SD10"
    result = read(text, MODE.replace("AD0", "AD1")).adjust()
    assert [*place(result, "P"), *place(result, "Q")] == pytest.approx((100, 190, 10.3, 100, 210, 10.3), abs=1e-5)


def test_a_traverse_shot_moves_the_instrument(read):
    text = "TR,OPA,FPP,AR270.0000,ZE90.0000,SD50\nLS,HI1.6,HR1.5\nSS,OPP,FPQ,AR270.0000,ZE90.0000,SD20\n"
    result = read(f"{START}{BACKSIGHT}{text}SS,OPP,FPR,AR90.0000,ZE90.0000,SD20\nSS,OPP,FPS,AR180,ZE90,SD5").adjust()
    assert place(result, "Q") == pytest.approx((120, 250, 10.1), abs=1e-5)


@pytest.mark.parametrize(("north", "differs"), [(250.0, False), (250.05, True)])
def test_a_traverse_station_is_checked_and_not_held(read, north, differs):
    text = f"TR,OPA,FPP,AR270,ZE90,SD50\nOC,OPP,N {north},E 100,EL10\nLS,HI1.5,HR1.5\nBK,OPP,BPA,BS180,BC0\n"
    result = read(START + BACKSIGHT + text + "".join(f"SS,OPP,FP{n},AR{n}0,ZE90,SD9\n" for n in range(1, 5))).adjust()
    assert place(result, "P") == pytest.approx((100, 250, 10), abs=1e-5)
    assert warned(result, "P by 0.050 m (line 8)") == differs


@pytest.mark.parametrize("keys", [{}, {"fix": ["A"]}])
def test_a_traverse_from_one_point_keeps_its_azimuth(read, keys):
    text = "OC,OPA,N 200,E 100,EL10\nLS,HI1.5,HR1.5\nBK,OPA,BPX,BS90.0000,BC10.0000\nTR,OPA,FPP,AR280,ZE90,SD50\n"
    text += "LS,HI1.5\nBK,OPP,BPA,BS180,BC0\nTR,OPP,FPQ,AR270,ZE90,SD20\nLS,HI1.5\nTR,OPQ,FPR,AR270,ZE90,SD5"
    assert place(read(text, **keys).adjust(), "R") == pytest.approx((120, 245, 10), abs=1e-5)


def test_a_resection(read):
    text = "SP,PNA,N 200,E 100,EL10\nSP,PNB,N 240,E 130,EL10\nLS,HI1.5,HR1.5\n"
    text += "RS,PNA,CR10.0000,ZE90.0000,SD40\nRS,PNB,CR280.0000,ZE90.0000,SD30\n"
    text += "OC,OPS,N 240,E 100,EL10\nBK,OPS,BPA,BS180.0000,BC0.0000\nSS,OPS,FPP,AR90.0000,ZE90.0000,SD10"
    result = read(text).adjust()
    assert [*place(result, "S"), *place(result, "P")] == pytest.approx((100, 240, 10, 90, 240, 10), abs=1e-5)


def test_a_deleted_point_is_not_used_and_is_no_doubt(tmp_path):
    text = written().replace("SS,OP1,FP101", "SS,OP1,FP101,AR5.0000,ZE91.0000,SD9.0,--WRONG\nDP,PN101\nSS,OP1,FP101")
    (path := tmp_path / "job.rw5").write_text(text + "SS,OP3,FP999,AR5.0000,ZE91.0000,SD9.0\nDP,PN999\n")
    result = job.assert_same_result(path)
    assert result.summary["observations_left_out"] == 6


def test_descriptions_are_kept(read):
    result = read(f"{START}{BACKSIGHT}SS,OPA,FPP,AR9,ZE90,SD9,--POST, BENT").adjust()
    assert result.points.loc["P", "description"] == "POST, BENT"


def test_offsets_are_applied_once(read):
    offset = "OF,AR270.0000,ZE90.0000,SD48\nOF,HD2.0,--Horizontal Distance Offset\n"
    result = read(f"{START}{BACKSIGHT}{offset}SS,OPA,FPP,AR270,ZE90,SD50\n{offset}SS,OPA,FPQ,AR270,ZE90,SD48").adjust()
    assert place(result, "P") == pytest.approx((100, 250, 10), abs=1e-5)
    assert warned(result, "line 12 (it repeats the sight to the prism")


def test_the_scale_factor_is_applied_once(read):
    text, mode = f"{START}{BACKSIGHT}SS,OPA,FPP,AR270,ZE90,SD1000", MODE.replace("SF1.00000000", "SF0.9996")
    assert place(read(text, mode).adjust(), "P")[1] == pytest.approx(1199.6, abs=1e-5)
    assert place(read(text, mode, scale_factor=1.0001).adjust(), "P")[1] == pytest.approx(1200.1, abs=1e-5)


def test_a_scale_factor_that_a_project_does_not_take_is_doubted(tmp_path):
    (path := tmp_path / "job.rw5").write_text(written().replace("SF1.00000000", "SF0.99999"))
    assert warned(job.adjusted(path), "(0.99999000) is not in its distances, and is not applied")


def test_constants_are_never_applied_twice(read):
    text = f"--P.C. mm Applied: -30.0\n{START}{BACKSIGHT}SS,OPA,FPP,AR270,ZE90,SD50"
    corrected = {"default": job.INSTRUMENTS["default"] | {"additive_correction": "-30 mm"}}
    with pytest.raises(adjust.InputError, match="would apply it twice"):
        read(text, instruments=corrected)
    corrected["default"]["additive_correction"] = "0 mm"
    result = read(text, MODE.replace("EO0.0", "EO2.5"), instruments=corrected).adjust()
    assert place(result, "P")[1] == pytest.approx(250, abs=1e-5)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("SS,OPA,FPQ,AR12.7000,ZE90,SD9", "line 7 (AR is 12.7000, with minutes"),
        ("SS,OPA,FPQ,AR1x,ZE90,SD9", "line 7 (AR is '1x', which is no number)"),
        ("SS,OPA,FPQ,AR1,ZE90,SD9,XX3", "unknown field 'XX3'"),
        ("SS,OPA,FPA,AR1,ZE90,SD9", "it sights A from itself"),
        ("no record", "line 7 ('no record' is no RW5 record)"),
        ("G1,BP1,PN2,DX1,DY2,DZ3", "left out: GPS positions and vectors"),
        ("QQ,PN2", "the unknown record QQ (line 7)"),
    ],
)
def test_a_bad_record_costs_only_itself(read, line, words):
    result = read(f"{START}{BACKSIGHT}{line}\nSS,OPA,FPP,AR270,ZE90,SD50").adjust()
    assert place(result, "P") == pytest.approx((100, 250, 10), abs=1e-5)
    assert warned(result, words)


@pytest.mark.parametrize(
    ("mode", "text", "message"),
    [
        ("", "SS,OPA,FPP,AR1,ZE90,SD9", "no mode record"),
        ("", "CO,Nikon RAW data format V2.00", "no Carlson or TDS RW5 file"),
        (MODE.replace("UN1", "UN7"), "", "job.rw5:1: the mode record .* UN7 is not known"),
        (MODE.replace("EO0.0", "EO2.5"), "", "EDM offset"),
        (MODE, "QQ,OPA,FPP,AR1,ZE90,SD9", "job.rw5:2: the record QQ holds readings"),
        (MODE, "GPS,PN1,LA42.1,LN-71.1,EL5", "no total-station shot; left out: GPS"),
    ],
)
def test_refusals(read, mode, text, message):
    with pytest.raises(adjust.InputError, match=message):
        read(text, mode)


def test_the_real_traverse_closes_through_two_aliases(reference):
    path = reference / "field/traverse.rw5"
    sigmas = {"direction_sigma": "3 arcsec", "zenith_sigma": "6 arcsec", "distance_sigma": "1 mm + 2 ppm"}
    sigmas |= {"centring_sigma": "1 mm", "target_centring_sigma": "1 mm", "height_sigma": "3 mm"}
    opened = adjust.read(path, instruments={"default": sigmas}).adjust()
    closed = adjust.read(path, instruments={"default": sigmas}, aliases={"1087": "103", "1093": "104"}).adjust()
    assert all(warned(closed, f"line {line} (") for line in (547, 548, 555, 556))
    assert warned(closed, f"104 by {517.439 * US_FOOT:.3f} m (line 11)")
    assert closed.summary["dof"] == opened.summary["dof"] + 6
    # The collector's coordinates are unadjusted. Its loop closes by less than 0.1 ft.
    fields = (line.split(",") for line in path.read_text("latin-1").splitlines() if line.startswith("OC"))
    stations = {name[2:]: (float(east[2:]), float(north[2:])) for _, name, north, east, *_ in fields}
    for name in set(stations) - {"1087"}:
        assert math.dist(place(closed, name)[:2] / US_FOOT, stations[name]) < 0.1
    assert closed.summary["variance_factor"] < 1
    assert place(closed, "104")[2] / US_FOOT == pytest.approx(517.439)


def test_mutations_give_a_result_or_a_message(tmp_path):
    generator, path, outcomes = random.Random(5), tmp_path / "job.rw5", []
    extra = "OF,AR1,ZE90,SD4\nTR,OP3,FP7,AZ5,CE1,HD9\nSS,OP7,FP8,DL5,VA1,SD9\nDP,PN8\nRS,PN1,CR5\nOC,OP9,N 1,E 1,EL1\n"
    splinters = [*b", -- . - \0 \xff AR OP1 DP,PN1 nan 1e999".split(), b"\n", b"9" * 400]
    for _ in range(25):
        path.write_bytes(mutated((written() + extra).encode(), generator, splinters))
        with suppress(adjust.InputError, adjust.SolveError):
            outcomes.append(adjust.read(path, instruments=job.INSTRUMENTS).adjust().summary["weighted_squares"])
    assert 0 < len(outcomes) < 25
    assert np.isfinite(outcomes).all()
