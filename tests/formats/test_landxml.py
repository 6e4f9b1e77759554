"""LandXML. Every file but the one of the reference data is simulated."""

import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.formats import simulated_job as job
from tests.formats.test_hostile_files import refusal
from tests.formats.test_jobxml import doubts, place, run, survives_damage

LENGTHS = {"meter": 1, "millimeter": 0.001, "centimeter": 0.01, "kilometer": 1000}
IMPERIAL = {"foot": 0.3048, "USSurveyFoot": 1200 / 3937, "inch": 0.0254, "mile": 1609.344}
ANGLES = {
    "decimal degrees": float,
    "decimal dd.mm.ss": lambda degrees: job.packed(degrees) if degrees < 200 else "-" + job.packed(360 - degrees),
    "grads": lambda degrees: degrees / 0.9,
    "radians": math.radians,
}


def element(kind, inner="", **attributes):
    return f"<{kind}" + "".join(f' {key}="{value}"' for key, value in attributes.items()) + f">{inner}</{kind}>\n"


def document(points, survey, length="meter", angle="decimal degrees"):
    system = element(
        "Imperial" if length in IMPERIAL else "Metric", linearUnit=length, angularUnit=angle, directionUnit=angle
    )
    inner = element("Units", system) + element("CgPoints", points) + element("Survey", survey)
    return '<?xml version="1.0"?>\n' + element("LandXML", inner, xmlns="http://www.landxml.org/schema/LandXML-1.2")


def simulated(length="meter", angle="decimal degrees", *, layout="groups", prism=0.0, lacking=False):
    metres, turned = (LENGTHS | IMPERIAL)[length], ANGLES[angle]
    places = job.TRUTH | {one.shots[-1].target: job.recorded(one, one.shots[-1]) for one in job.SETUPS}
    points = "".join(
        element("CgPoint", f"{n / metres} {e / metres} {h / metres}", name=name, desc=job.DESCRIPTIONS.get(name, ""))
        for name, (e, n, h) in places.items()
    )
    head = "".join(
        element("TargetSetup", id=f"t{ht}", targetHeight=ht / metres, prismConstant=prism / metres) for ht in (1.5, 1.8)
    )
    groups = ""
    for setup in job.SETUPS:
        inner, own = element("InstrumentPoint", pntRef=setup.station), {"setupID": f"s{setup.station}"}
        for number in range(1, len(setup.zeros) + 1):
            shots = [shot for shot in setup.shots if shot.round == number]
            back = element(
                "Backsight", element("BacksightPoint", pntRef=setup.backsight), circle=turned(shots[0].direction), **own
            )
            readings = [
                element(
                    "RawObservation",
                    element("TargetPoint", pntRef=shot.target),
                    targetSetupID=f"t{shot.ht}",
                    horizAngle=turned(shot.direction),
                    zenithAngle=job.packed(shot.zenith) if "mm.ss" in angle else turned(shot.zenith),
                    slopeDistance=(shot.slope - prism * lacking) / metres,
                    directFace=str(shot.face == 1).lower(),
                    **(own | {"setID": number} if layout != "groups" else {}),
                )
                for shot in shots
            ]
            if layout == "groups":
                groups += element("ObservationGroup", back + "".join(readings))
            elif layout == "nested":
                inner += "".join(readings)
            else:
                inner += back + "".join(element("ObservationGroup", reading) for reading in readings)
        head += element(
            "InstrumentSetup", inner, id=own["setupID"], stationName=setup.station, instrumentHeight=setup.hi / metres
        )
    return document(points, head + groups, length, angle)


def detail(*readings, points="", back=True):
    """From S at (100, 200, 10), with the circle at 10° on K, which is due north."""
    known = element("CgPoint", "200 100 10", name="S") + element("CgPoint", "900 100 10", name="K")
    setup = element("InstrumentSetup", id="s", stationName="S", instrumentHeight=1.5)
    backsight = element("Backsight", element("BacksightPoint", pntRef="K"), circle=10) * back
    others = shot("Y", horizAngle=20) + shot("Z", horizAngle=30)
    return document(known + points, setup + element("ObservationGroup", backsight + "".join(readings) + others * back))


def shot(name, inner="", kind="RawObservation", **more):
    values = {"horizAngle": 100, "zenithAngle": 90, "slopeDistance": 10, "targetHeight": 1.5} | more
    given = {key: value for key, value in values.items() if value is not None}
    return element(kind, element("TargetPoint", name=name) + inner, **given)


def reduced(name, **values):
    return element("ReducedObservation", element("TargetPoint", name=name), **values)


@pytest.fixture
def write(tmp_path):
    def written(text, name="job.xml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(("length", "angle"), list(zip(LENGTHS | IMPERIAL, [*ANGLES, *reversed(ANGLES)], strict=True)))
def test_the_simulated_job_gives_the_one_result_in_every_unit(write, length, angle):
    result = job.assert_same_result(write(simulated(length, angle)), units={"length": "m"})
    assert not doubts(result)


@pytest.mark.parametrize("layout", ["nested", "a group for each pointing"])
def test_every_layout_gives_the_one_result(write, layout):
    result = job.assert_same_result(write(simulated(layout=layout), "job.landxml"))
    assert not any("turned within" in warning for warning in result.warnings)


def test_a_prefix_and_one_line(write):
    text = re.sub(r"<(/?)(?=[A-Z])", r"<\1lx:", simulated()).replace("xmlns", "xmlns:lx").replace("\n", "")
    job.assert_same_result(write(text))


@pytest.mark.parametrize("lacking", [False, True])
def test_the_coordinates_tell_whether_the_distances_hold_the_prism_constant(write, lacking):
    assert not doubts(job.assert_same_result(write(simulated(prism=-0.03, lacking=lacking))))


def test_without_coordinates_the_prism_constant_is_a_doubt(write):
    result = job.adjusted(write(re.sub(r"<CgPoint .*\n", "", simulated(prism=-0.03))))
    assert "taken to hold their prismConstant" in doubts(result)
    assert place(result, "102") == pytest.approx(place(job.expected(), "102"), abs=1e-6)


def test_descriptions_are_kept(write):
    described = job.adjusted(write(simulated())).points.description
    assert described[list(job.DESCRIPTIONS)].to_dict() == job.DESCRIPTIONS


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        (shot("A"), (110, 200, 10)),
        (
            shot("A") + shot("A", horizAngle=7, unused="true") + shot("A", horizAngle=8, status="deleted"),
            (110, 200, 10),
        ),
        (shot("A") + reduced("A", horizAngle=100, horizDistance=10.2), (110, 200, 10)),
        (shot("A", element("OffsetVals", offsetLeftRight=3, offsetInOut=-6, offsetUpDown=1)), (104, 197, 11)),
        (
            shot("A", element("OffsetVals", offsetLeftRight=3, offsetUpDown=1), horizAngle=280, zenithAngle=270),
            (110, 197, 11),
        ),
        (
            shot("A", zenithAngle=None, slopeDistance=None, horizDistance=10, vertDistance=2, targetHeight=2),
            (110, 200, 11.5),
        ),
        (reduced("A", horizAngle=280, horizDistance=10, vertDistance=2), (90, 200, 12)),
    ],
)
def test_a_shot_from_a_backsight(write, readings, expected):
    assert place(run(write(detail(readings))), "A") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("azimuth", [90, 270])
def test_the_coordinates_tell_the_sense_of_azimuths(write, azimuth):
    readings = (
        reduced("A", azimuth=azimuth, horizDistance=10),
        reduced("B", azimuth=azimuth / 2 + 180 * (azimuth > 180), horizDistance=2**0.5),
    )
    result = run(write(detail(*readings, points=element("CgPoint", "200 110", name="A"), back=False)))
    assert place(result, "B")[:2] == pytest.approx((101, 201), abs=1e-4)
    assert "azimuths" not in doubts(result)


def test_azimuths_that_nothing_confirms_are_clockwise(write):
    result = run(write(detail(reduced("A", azimuth=90, horizDistance=10), back=False)))
    assert place(result, "A")[:2] == pytest.approx((110, 200), abs=1e-4)
    assert "taken as clockwise" in doubts(result)


def test_a_point_may_be_another_name_and_a_target_another_setup(write):
    points = element("CgPoint", "200 110 10", name="A") + element("CgPoint", name="again", pntRef="A")
    by_setup = element("ReducedObservation", setupID="s", targetSetupID="u", horizAngle=190, horizDistance=5)
    text = detail(shot("A").replace('name="A"', 'pntRef="again"'), by_setup, points=points)
    other = element("InstrumentSetup", id="u", stationName="U", instrumentHeight=0)
    result = run(write(text.replace("</Survey>", other + "</Survey>")))
    assert sorted(result.points.index) == list("AKSUYZ")
    assert place(result, "U")[:2] == pytest.approx((100, 195), abs=1e-4)


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        (shot("A", slopeDistance="10,0"), "slopeDistance cannot be '10,0', so this value is left out (line 12)"),
        (shot("A", zenithAngle=-3), "zenithAngle in decimal degrees cannot be '-3'"),
        (shot("X", unused="yes"), "unused cannot be 'yes'"),
        (shot(""), "names no target"),
        (shot("X", setupID="lost") + shot("Y", setupID="s", horizAngle=20), "no setupID leads to an InstrumentSetup"),
        (element("GPSVector", dX=1), "a GPSVector is not read"),
        (reduced("X", horizDistance=3, distanceType="adopted"), "distanceType is 'adopted'"),
        (shot("X").replace('"X">', '"X">200 110.03 10'), "up to 0.030 m from what the readings give"),
    ],
)
def test_what_is_not_used_is_named_and_costs_only_itself(write, extra, said):
    result = run(write(detail(shot("A"), extra)))
    assert said in doubts(result)
    assert place(result, "A") == pytest.approx((110, 200, 10), abs=1e-4)


def test_packed_minutes_of_sixty_are_damage(write):
    text = detail(shot("A"), shot("A", horizAngle=99.75)).replace("decimal degrees", "decimal dd.mm.ss")
    assert "horizAngle in decimal dd.mm.ss cannot be '99.75'" in doubts(run(write(text)))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"meter"', '"metre"', "job.xml:2: unknown linearUnit 'metre'; did you mean 'meter'?"),
        ("linearUnit", "areaUnit", "states no unit of length"),
        ("RawObservation", "FieldNote", "no RawObservation or ReducedObservation"),
        ("<Survey>", "<Survey>" + element("Corrections", prismEccentricity=0.01), "prismEccentricity of <Corrections>"),
    ],
)
def test_refusals(write, old, new, said):
    assert said in refusal(write(simulated().replace(old, new)))


def test_mutated_files(tmp_path):
    survives_damage(tmp_path / "job.landxml", simulated(prism=-0.03), 40)


def test_a_real_file_gives_its_points(reference):
    """Its program set the circle to 0 on each backsight. The adjustment takes the mean of all pointings to that."""
    path = reference / "field" / "landxml.xml"
    root = ElementTree.parse(path).getroot()
    theirs = {one.get("name"): 0.3048 * np.array(one.text.split(), float) for one in root.iterfind(".//{*}CgPoint")}
    stations = {one.get("id"): one.get("stationName") for one in root.iterfind(".//{*}InstrumentSetup")}
    result = run(path, curvature=False)
    assert result.summary["observations"] == 3 * 2931 + 14
    assert "recorded" not in doubts(result)

    def radians(packed):
        degrees, rest = packed.split(".")
        rest = rest.ljust(4, "0")
        size = math.radians(abs(int(degrees)) + int(rest[:2]) / 60 + int(rest[2:]) / 3600)
        return math.remainder(-size if packed.startswith("-") else size, math.tau)

    names, expected = [], []
    for group in root.iterfind(".//{*}ObservationGroup"):
        backsight = group.find("{*}Backsight")
        station, back = complex(*theirs[stations[backsight.get("setupID")]][:2]), backsight[0].get("pntRef")
        shots = [(one[0].get("pntRef"), one.get("horizAngle")) for one in group.iterfind("{*}RawObservation")]
        turn = np.mean([radians(angle) for name, angle in shots if name == back])
        for name in (name for name, _ in shots if name != back):
            turned = station + (complex(*theirs[name][:2]) - station) * np.exp(-1j * turn)
            names.append(name)
            expected.append((turned.imag, turned.real, theirs[name][2]))
    assert len(names) == 2875
    assert place(result, names) == pytest.approx(np.array(expected), abs=1e-5)
