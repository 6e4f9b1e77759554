"""Trimble JobXML. Every file but the one of the reference data is simulated."""

import math
import random
import re

import pytest

import adjust
from tests.formats import simulated_job as job
from tests.formats.outcomes import place
from tests.formats.test_hostile_files import SPLINTERS, refusal
from tests.mutation import mutated

PRISM, PPM = -0.0344, 23.5


def tags(**values):
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())


def record(kind, number, **values):
    return f'<{kind}Record ID="{number}">{tags(**values)}</{kind}Record>\n'


def grid(place):
    return tags(North=place[1], East=place[0], Elevation=place[2])


def circle(direction, zenith, slope, face=1):
    return tags(HorizontalCircle=direction, VerticalCircle=zenith, EDMDistance=slope, Face=f"Face{face}")


def document(body, reductions=""):
    return f'<?xml version="1.0"?>\n<JOBFile version="5.3">\n{tags(FieldBook=body, Reductions=reductions)}</JOBFile>\n'


def simulated(*, ppm_applied=False, notch=False, rounds=True):
    body = record("Atmosphere", "a", PPM=PPM, ApplyPPMToRawDistances=str(not ppm_applied).lower())
    body += record("Target", "1.5", PrismConstant=PRISM, TargetHeight=1.5)
    body += record("Target", "1.8", PrismConstant=0.002, TargetHeight=1.8)
    for point, position in job.CONTROL.items():
        body += record("Point", f"k{point}", Name=point, Method="Coordinates", Deleted="false", Grid=grid(position))
    for setup in job.SETUPS:
        taped = math.hypot(setup.hi - 0.158, 0.099)
        raw = tags(MeasurementMethod="BottomNotch", MeasuredHeight=taped, HorizontalOffset=0.099, VerticalOffset=0.158)
        height = {"TheodoliteHeight": "" if notch else setup.hi, "RawTheodoliteHeight": raw}
        body += record("Station", f"s{setup.station}", StationName=setup.station, AtmosphereID="a", **height)
        for number, zero in enumerate(setup.zeros, 1):
            shots = [shot for shot in setup.shots if shot.round == number]
            links = {"StationID": f"s{setup.station}", "BackBearingID": f"b{setup.station}{number}"}
            back = {"BackSight": setup.backsight, "Face1HorizontalCircle": shots[0].direction}
            body += record("BackBearing", links["BackBearingID"], **back, OrientationCorrection=zero)
            body += record("StartRound", "r", Round=number) * rounds
            for shot in shots:
                edm = (shot.slope - (PRISM if shot.ht == 1.5 else 0.002)) / (1 if ppm_applied else 1 + 1e-6 * PPM)
                body += record(
                    "Point",
                    "p",
                    Name=shot.target,
                    Code=shot.description,
                    Method="DirectReading",
                    Classification="BackSight" if shot.target == setup.backsight else "Normal",
                    Deleted="false",
                    Circle=circle(shot.direction, shot.zenith, edm, shot.face),
                    ComputedGrid=grid(job.recorded(setup, shot)),
                    TargetID=shot.ht,
                    **links,
                )
            body += record("Point", "m", Name="3", Method="MeanTurnedAngle", MTA=circle(1, 90, 5), **links) * (
                setup.station != "3"
            )
    return document(body, tags(Point=tags(ID="p", Name="3", Grid=grid(job.TRUTH["3"]))))


def detail(*shots, orientation=30):
    """From S at (100, 200, 10), with an instrument as high as its target, and the circle's zero at 30°."""
    body = record("Point", "k", Name="S", Method="Coordinates", Grid=grid((100, 200, 10)))
    body += record("Atmosphere", "a", PPM=0) + record("Target", "t", PrismConstant=0, TargetHeight=1.5)
    body += record("Station", "s", StationName="S", TheodoliteHeight=1.5, AtmosphereID="a")
    body += record("BackBearing", "b", OrientationCorrection=orientation)
    return document(body + "".join(shots))


def shot(name, direction=60, slope=10, **more):
    values = {"Method": "DirectReading", "Circle": circle(direction, 90, slope), "StationID": "s", "TargetID": "t"}
    return record("Point", "p", Name=name, BackBearingID="b", **values | more)


@pytest.fixture
def write(tmp_path):
    def written(text, name="job.jxl", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return written


def run(path, **keys):
    return adjust.read(path, instruments=job.INSTRUMENTS, **keys).adjust()


def doubts(result):
    return "\n".join(warning for warning in result.warnings if "taken as a detail survey" not in warning)


@pytest.mark.parametrize("form", [{}, {"ppm_applied": True}, {"notch": True}, {"rounds": False}])
def test_the_simulated_job_gives_the_one_result(write, form):
    assert not doubts(job.assert_same_result(write(simulated(**form))))


def test_it_is_told_by_content_in_any_layout(write):
    text = simulated().replace("\n", "").replace("<JOBFile", "<!-- not <LandXML> --><JOBFile")
    job.assert_same_result(write(text, "job.xml", "utf-16"))


def test_rounds_on_one_circle_have_an_orientation_each(write):
    text = re.sub(r"<OrientationCorrection>[^<]*</OrientationCorrection>", "", simulated())
    assert not any("turned within" in warning for warning in job.assert_same_result(write(text)).warnings)


def test_descriptions_are_kept(write):
    described = job.adjusted(write(simulated())).points.description
    assert described[list(job.DESCRIPTIONS)].to_dict() == job.DESCRIPTIONS


def test_a_deleted_pointing_has_no_effect(write):
    wrong = shot("101", Deleted="true", StationID="s3", TargetID="none")
    job.assert_same_result(write(simulated().replace("</FieldBook>", f"{wrong}</FieldBook>")))


def test_a_correction_is_not_applied_twice(write):
    with pytest.raises(adjust.InputError, match="twice"):
        adjust.read(write(simulated()), instruments={"default": {"additive_correction": "-34.4 mm"}})


def test_the_stored_orientation_turns_the_circle_to_azimuths(write):
    result = run(write(detail(shot("A", ComputedGrid=grid((110, 200, 10))), shot("B", 150))))
    assert place(result, "A") == pytest.approx((110, 200, 10), abs=1e-4)
    assert place(result, "B") == pytest.approx((100, 190, 10), abs=1e-4)
    assert "recorded" not in doubts(result)


def test_a_backsight_that_was_not_stored_as_a_point_orients_the_set(write):
    known = record("Point", "k2", Name="K", Method="Coordinates", Grid=grid((100, 900, 10)))
    back = tags(BackSight="K", Face1HorizontalCircle=10)
    text = detail(known, shot("A", 100), shot("B", 190), shot("C", 280), orientation="")
    result = run(write(text.replace("<OrientationCorrection>", back + "<OrientationCorrection>")))
    assert place(result, "A") == pytest.approx((110, 200, 10), abs=1e-4)


def test_a_resection_is_computed_anew_from_its_readings(write):
    text = detail(
        *(shot(name, at, Classification="BackSight") for name, at in (("1", 60), ("2", 150))), shot("A", 240)
    ).replace("Coordinates", "Resection")
    control = write("id,e,n,h,fix\n1,1010,2000,5,enh\n2,1000,1990,5,enh\n", "control.csv")
    result = run(write(text), points=str(control))
    assert place(result, "S") == pytest.approx((1000, 2000, 5), abs=1e-4)
    assert place(result, "A") == pytest.approx((990, 2000, 5), abs=1e-4)


@pytest.mark.parametrize("reduced", [False, True])
def test_a_distance_offset_is_applied_once(write, reduced):
    offset = tags(RawObservation=circle(60, 90, 10), LeftRightOffset=3, InOutOffset=-6, DownUpOffset=0)
    more = {"Circle": circle(60 + math.degrees(math.atan2(3, 4)), 90, 5)} if reduced else {}
    result = run(write(detail(shot("A", Method="DistanceOffset", DistanceOffset=offset, **more), shot("B", 0))))
    assert place(result, "A") == pytest.approx((104, 197, 10), abs=1e-4)


def test_a_lone_direction_in_face_two_is_turned(write):
    other = shot("A", Method="HorizontalAngleOnly", Circle=circle(240, "", "", 2))
    assert place(run(write(detail(shot("A"), other, shot("B", 0)))), "A") == pytest.approx((110, 200, 10), abs=1e-4)


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        (shot("X", ComputedGrid=grid((110.03, 200, 10))), "up to 0.030 m from what the readings give"),
        (shot("A", slope="1O.0"), "EDMDistance cannot be '1O.0', so this value is left out (line 9)"),
        (shot("A", direction="nan"), "HorizontalCircle cannot be 'nan'"),
        (shot("X", StationID="lost"), "leads to no StationRecord"),
        (shot("X", Method="Telepathy"), "the Method 'Telepathy' is not understood"),
        (shot("X", Deleted="ture"), "Deleted cannot be 'ture'"),
        (shot("S"), "the id of its own station"),
        (shot("X", Method="MeanTurnedAngle"), "the file lacks its readings"),
        (record("Point", "g", Name="G", Method="GpsStaticObservation"), "GNSS measurements are not read"),
        (record("Point", "l", Name="L", LevelData="<CentreWire>1</CentreWire>"), "type LevelData is not read"),
        (record("Station", "u", StationName="U", ScaleFactor=0.9996), "ScaleFactor of 0.9996 is not applied"),
    ],
)
def test_what_is_not_used_is_named_and_costs_only_itself(write, extra, said):
    result = run(write(detail(shot("A"), extra, shot("B", 0))))
    assert said in doubts(result)
    assert place(result, "A") == pytest.approx((110, 200, 10), abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("<TheodoliteHeight>1.552", "<TheodoliteHeight>1.562", "its RawTheodoliteHeight gives 1.5520 m"),
        ("<TargetHeight>1.8", "<TargetHeight>", "no target height (TargetHeight)"),
        (f"<PPM>{PPM}", "<PPM>", "its distances get none"),
        ("<PrismConstant>0.002", "<PrismConstant>", "leads to no PrismConstant"),
        ("<FieldBook>", "<FieldBook>" + record("Corrections", "c", SouthAzimuth="true"), "SouthAzimuth is true"),
    ],
)
def test_doubts_about_the_records_referred_to(write, old, new, said):
    result = job.adjusted(write(simulated().replace(old, new)))
    assert said in doubts(result)
    assert result.summary["verdict"] in ("check", "failed")


def test_weather_that_the_ppm_does_not_match(write):
    text = detail(shot("A", slope=500, Pressure=1000, Temperature=25), shot("B", 0))
    air = tags(Pressure=1000, Temperature=25)
    assert "weather" not in doubts(run(write(text.replace("<PPM>", air + "<PPM>"))))
    assert "weather" in doubts(run(write(text.replace("<PPM>", air.replace("25", "15") + "<PPM>"))))


def test_a_file_of_gnss_alone_is_refused(reference):
    said = refusal(reference / "field" / "rtk.jxl")
    assert "no total-station reading" in said
    assert "GNSS measurements are not read from JobXML" in said


@pytest.mark.parametrize("name", ["a.xml", "a.jxl", "a.landxml"])
def test_another_root_is_told_which_formats_are_read(write, name):
    said = refusal(write('<?xml version="1.0"?>\n<kml/>', name))
    assert said.startswith(f"{name}:2: ")
    assert all(word in said for word in ("<kml>", "gama-local", "JobXML", "LandXML"))


@pytest.mark.parametrize(("root", "name"), [("JOBFile", "a.jxl"), ("LandXML", "a.landxml")])
def test_xml_neither_nests_nor_expands_nor_includes(write, root, name):
    assert "nested deeper than the limit" in refusal(write(f"<{root}>" + "<Feature>" * 100_000, name))
    for entity in ('"aaaa"', f'SYSTEM "{write("private", "secret").as_uri()}"'):
        text = f"<!DOCTYPE a [<!ENTITY e {entity}>]><{root}>&e;</{root}>"
        assert "entity declarations are not accepted" in refusal(write(text, name))
    assert refusal(write(f"<{root}>\n<a>", name)).startswith(f"{name}:2: this is not well-formed")


def damaged_values(text, generator):
    """Damage that leaves the XML well-formed, and so reaches the reader."""
    for _ in range(generator.choice([1, 3, 10])):
        found = generator.choice(list(re.finditer(r'(?<=>)[^<>\n]+(?=<)|(?<==")[^"]*', text[22:])))
        word = generator.choice(["", "0", "-1", "1", "2", "x", "nan", "1e999", "1e-320", "999999", "true", "9" * 400])
        text = text[: found.start() + 22] + word + text[found.end() + 22 :]
    return text.encode()


def survives_damage(path, text, count):
    generator, outcomes = random.Random(4), set()
    for number in range(count):
        path.write_bytes(
            damaged_values(text, generator) if number % 2 else mutated(text.encode(), generator, SPLINTERS)
        )
        try:
            network = adjust.read(path, instruments=job.INSTRUMENTS)
            if number % 5 == 0:
                network.adjust()
            outcomes.add("run")
        except adjust.AdjustError as error:
            outcomes.add("refused" if str(error) else "silent")
    assert outcomes == {"run", "refused"}


def test_mutated_files(tmp_path):
    survives_damage(tmp_path / "job.jxl", simulated(), 40)
