"""GSI files: two real ones, and simulated ones whose truth is known."""

import json
import math
import random
from itertools import combinations

import numpy as np
import pytest

import adjust
from adjust.cli import main

SIGMAS = ("--distance-sigma", "1mm+1.5ppm", "--direction-sigma", "0.5mgon")
INSTRUMENT = {"default": {"distance_sigma": "1 mm", "direction_sigma": "0.5 mgon"}}
TRUTH = {
    "A": (100.0, 200.0, 10.0),
    "B": (141.2, 207.9, 12.5),
    "C": (118.4, 243.1, 8.2),
    "7": (88.3, 229.6, 11.1),
    "8": (127.7, 181.4, 9.3),
    "9": (151.9, 236.0, 14.8),
}
LAST_DIGIT = {"0": 1e-3, "1": 0.3048e-3, "6": 1e-4, "7": 0.3048e-4, "8": 1e-5}


class Book:
    """Writes a simulated survey on a flat earth."""

    def __init__(self, length="6", angle="2", width=8):
        self.length, self.angle, self.width, self.lines = length, angle, width, []

    def word(self, index, value):
        if isinstance(value, str):
            head = f"{index}{len(self.lines) + 1:04}" if index in (11, 41) else f"{index}...."
            return f"{head}+{value:0>{self.width}}"
        if index in (21, 22):
            minutes, tenths = divmod(round(value * 36000), 600)
            packed = minutes // 60 * 100000 + minutes % 60 * 1000 + tenths
            count = {"2": value / 0.9 * 1e5, "3": value * 1e5, "4": packed, "5": value / 360 * 6400e4}[self.angle]
            return f"{index}.32{self.angle}+{round(count):0{self.width}}"
        return f"{index}..0{self.length}{round(value / LAST_DIGIT[self.length]):+0{self.width + 1}}"

    def block(self, words, extra=""):
        text = " ".join(self.word(*word) for word in words.items())
        self.lines.append(f"{'*' * (self.width == 16)}{text} {extra}")
        return self

    def station(self, name, hi=1.55, zero=0.0, code=None, at=None):
        self.place, self.hi, self.zero = TRUTH[name], hi, zero
        if code:
            return self.block({41: code, 42: name, 43: str(round(hi * 1000))})
        return self.block({11: name, **dict(zip((84, 85, 86), at or self.place, strict=True)), 88: hi})

    def sight(self, target, words=(21, 22, 31, 87), ht=1.3, face=1, name=None, extra="", **other):
        east, north, rise = np.subtract(TRUTH[target], self.place)
        level, up = math.hypot(east, north), rise + ht - self.hi
        direction = (math.degrees(math.atan2(east, north)) - self.zero + 180 * (face - 1)) % 360
        zenith = math.degrees(math.atan2(level, up))
        values = {21: direction, 22: zenith if face == 1 else 360 - zenith, 31: math.hypot(level, up), 32: level}
        values |= {33: rise, 87: ht, **dict(zip((81, 82, 83), TRUTH[target], strict=True))}
        values |= {int(key[1:]): value for key, value in other.items()}
        return self.block({11: name or target, **{index: values[index] for index in words}}, extra)

    def network(self, code=None, faces=(1, 2), **options):
        for station, hi, zero in (("A", 1.55, 31.0), ("B", 1.62, 204.0), ("C", 1.48, 117.0), ("A", 1.41, 300.0)):
            self.station(station, hi, zero, code)
            for face in faces:
                for target in [point for point in TRUTH if point != station]:
                    self.sight(target, face=face, **options)
        return self

    def text(self, ending="\r\n"):
        return ending.join(self.lines) + ending


@pytest.fixture
def run(tmp_path, capsys):
    """The JSON of `adjust run`, or its message if it refuses."""

    def run(book, *flags, points=None):
        path = tmp_path / "job.gsi"
        path.write_bytes((book if isinstance(book, str) else book.text()).encode())
        if points:
            (tmp_path / "points.csv").write_text("id,e,n,h,fix\n" + points)
            path = tmp_path / "job.toml"
            path.write_text('points = "points.csv"\nobservations = "job.gsi"\n')
        status = main(["run", str(path), *SIGMAS, *flags, "--json"])
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else f"{status} {err}"

    return run


def place(result, point):
    return np.array([result["points"][point][axis] for axis in "enh"], dtype=float)


def assert_truth(result, points=TRUTH, names=None):
    for point, name in zip(points, names or points, strict=True):
        assert place(result, name) == pytest.approx(TRUTH[point], abs=6e-4)


def assert_shape(result):
    for one, other in combinations(TRUTH, 2):
        found, true = place(result, one) - place(result, other), np.subtract(TRUTH[one], TRUTH[other])
        assert (np.hypot(*found[:2]), found[2]) == pytest.approx((np.hypot(*true[:2]), true[2]), abs=8e-4)


def warned(result, words):
    return any(words in warning for warning in result["warnings"])


def test_real_network_adjusts_free(run, reference):
    result = run((reference / "gsi/network-gsi16.gsi").read_text())
    summary = result["summary"]
    # The unknowns are the coordinates, the orientations, and the index and collimation errors.
    assert (summary["observations"], summary["defect"], summary["dof"]) == (4200, 4, 4200 - 3 * 22 - 22 - 2 + 4)
    assert max(abs(row["residual"]) for row in result["observations"] if row["kind"] == "slope") < 0.005
    assert np.linalg.norm(place(result, "BP04")[:2] - place(result, "BP03")[:2]) == pytest.approx(29.461, abs=0.002)


@pytest.mark.parametrize("flags", [(), ("--additive-sigma", "2mm", "--scale-sigma", "2ppm", "--centring-sigma", "1mm")])
def test_real_detail_survey_gives_the_recorded_coordinates(run, reference, flags):
    text = (reference / "gsi/ertola-gsi8.gsi").read_text()
    result = run(text, *flags)
    blocks = [{word[:2]: word[6:] for word in line.split()} for line in text.splitlines()[497:]]
    differences = [
        place(result, block["11"].lstrip("+0")) - [int(block[index]) / 1000 for index in ("81", "82", "83")]
        for block in blocks
        if "21" in block and "81" in block
    ]
    assert len(differences) == 193
    assert np.all(np.median(np.abs(differences), axis=0) < 0.001)
    assert warned(result, "497 pointings with no station")
    assert warned(result, f"for {np.sum(np.abs(differences).max(axis=1) > 0.002)} pointings (lines 624 to 699)")


@pytest.mark.parametrize(
    ("length", "angle", "width"), [("0", "2", 8), ("1", "3", 16), ("6", "4", 8), ("7", "5", 8), ("8", "4", 16)]
)
def test_every_unit(run, length, angle, width):
    result = run(Book(length, angle, width).network())
    assert result["summary"]["defect"] == 4
    assert_truth(result)


def test_us_survey_feet(run):
    book = Book("7").network()
    first, second = (run(book, *flags)["observations"][2]["observed"] for flags in ((), ("--length-unit", "us-ft")))
    assert second / first == pytest.approx(1200 / 3937 / 0.3048, rel=1e-12)


@pytest.mark.parametrize("ending", ["\n", "\r", "\r\r\n"])
def test_mixed_widths_and_line_ends(run, ending):
    book, wide = Book().network(), Book("8", "4", 16).network()
    book.lines[::2] = wide.lines[::2]
    result = run("Job 12" + ending + book.text(ending) + "\x1a")
    assert_truth(result)
    assert warned(result, "skipped 1 line")


@pytest.mark.parametrize(("code", "doubted"), [("2", False), ("21", False), ("STN", False), ("40", True)])
def test_set_ups_by_code_blocks(run, code, doubted):
    book = Book().network(code)
    book.lines.insert(4, Book().block({41: "13", 42: "OAK", 43: "4.5"}).lines[0])
    result = run(book)
    assert_shape(result)
    assert warned(result, "ignored 1 code block (code 13")
    assert warned(result, "is taken to mark a set-up") == doubted


@pytest.mark.parametrize("left_at", [0.0, 1.5])
def test_a_code_blocks_height_beats_a_word_88_that_was_not_set(run, left_at):
    result = run(Book().network("2", words=(21, 22, 31, 87, 88), w88=left_at))
    assert_shape(result)
    assert warned(result, "Word 43 is taken")


def test_two_instrument_heights_that_differ_are_reported(run):
    book = Book().station("A", hi=1.4, code="2")
    book.hi = 1.7
    result = run(book.sight("7", (21, 22, 31, 87, 88), w88=1.7).sight("8", (21, 22, 31, 87, 88), w88=1.7))
    assert place(result, "7")[2] - place(result, "A")[2] == pytest.approx(1.1, abs=5e-4)
    assert warned(result, "(1.700 and 1.400 m in line 2). Word 88 is taken")


@pytest.mark.parametrize("word", ["-00001200", "-00001.20", "-0000000000001200"])
def test_a_station_in_the_roof(run, word):
    book = Book().station("A", hi=-1.2, code="2")
    book.lines[0] = book.lines[0].replace("+000-1200", word)
    result = run(book.sight("7").sight("8"))
    assert place(result, "7")[2] - place(result, "A")[2] == pytest.approx(1.1, abs=5e-4)


@pytest.mark.parametrize("heights", [{}, {87: 1.3, 88: 1.55}])
def test_a_keyed_point_with_zeros_for_readings_is_no_pointing(run, heights):
    keyed = {11: "C", 21: 0.0, 22: 0.0, 31: 0.0, **dict(zip((81, 82, 83), TRUTH["C"], strict=True)), **heights}
    result = run(Book().station("A", zero=77.0).sight("7").block(keyed).sight("C").sight("8").sight("9"))
    assert_truth(result, "AC789")


def test_zeros_for_the_coordinates_of_a_pointing_with_no_distance(run):
    words = (21, 22, 31, 87, 81, 82, 83)
    book = Book().station("A").sight("7", words).sight("8", words).station("B").sight("A", words)
    result = run(book.sight("7", words, w31=0.0, w81=0.0, w82=0.0, w83=0.0).sight("9", words))
    assert sorted(result["points"]) == [*"789AB"]


def test_a_point_that_looks_like_a_station_record_is_doubted(run):
    point = {11: "C", **dict(zip((81, 82, 83), TRUTH["C"], strict=True)), 88: 1.55}
    assert warned(run(Book().station("A").sight("7").block(point).sight("8")), "line 3 has a point's coordinates")


def test_a_coded_station_keeps_its_name_across_other_code_blocks(run):
    book = Book()
    for station in "AB":
        east, north, height = TRUTH[station]
        book.station(station, code="2").block({41: "3", 42: "C"})
        for target in "C78":
            book.sight(target, (21, 22, 31, 84, 85, 86, 87), w84=east, w85=north, w86=height)
    assert_truth(run(book), "ABC78")


def test_heights_are_carried_forward(run):
    book = Book().station("A").sight("7", ht=1.8).sight("8", (21, 22, 31), ht=1.8).sight("B", ht=1.2)
    book.station("B").lines[-1] = Book().block({11: "B", **dict(zip((84, 85, 86), TRUTH["B"], strict=True))}).lines[0]
    result = run(book.sight("9", (21, 22, 31), ht=1.2))
    assert_truth(result, "AB789")
    assert warned(result, "that of an earlier set-up")


def test_station_in_every_pointing(run):
    book = Book().block({11: "A", **dict(zip((81, 82, 83), TRUTH["A"], strict=True))})
    for station, targets in (("A", "78"), ("B", "9")):
        book.station(station).lines.pop()
        east, north, height = TRUTH[station]
        for target in targets:
            book.sight(target, (21, 22, 31, 84, 85, 86, 87, 88), w84=east, w85=north, w86=height, w88=1.55)
    assert_truth(run(book), "A789B", [*"A789", "station@4"])


@pytest.mark.parametrize(
    ("words", "kinds"),
    [
        ((21, 22, 31, 32, 33, 87), ["direction", "zenith", "slope"]),
        ((21, 22, 32, 33, 87), ["direction", "zenith", "distance"]),
        ((21, 32, 33, 87), ["direction", "distance", "level"]),
    ],
)
def test_computed_words_are_not_counted_again(run, words, kinds):
    result = run(Book().network(words=words, faces=[1]))
    assert [row["kind"] for row in result["observations"]] == kinds * 20
    assert_truth(result)


def test_angles_alone_and_zero_distances(run):
    # Two held points give the scale.
    result = run(Book().network(w31=0.0), points="A,100,200,10,enh\nB,141.2,207.9,12.5,enh\n")
    assert {row["kind"] for row in result["observations"]} == {"direction", "zenith"}
    assert_truth(result)


def test_known_backsight_orients_the_circle(run):
    book = Book().block({11: "C", **dict(zip((81, 82, 83), TRUTH["C"], strict=True))})
    result = run(book.station("A", zero=77.0).sight("C", (21, 22, 87)).sight("7").sight("8", face=2))
    assert_truth(result, "AC78")


def test_network_is_not_strained_by_rough_station_coordinates(run):
    book = Book().network()
    book.lines[11] = Book().station("B", 1.62, at=(141.5, 207.7, 12.0)).lines[0]
    assert_shape(run(book))


def test_stations_left_at_the_same_coordinates(run):
    book = Book()
    for station in "ABC":
        book.station(station, at=(0.0, 0.0, 0.0))
        for target in [point for point in TRUTH if point != station]:
            book.sight(target)
    result = run(book)
    assert_shape(result)
    assert warned(result, "the same coordinates")


def test_turned_circle_starts_a_new_set(run):
    book = Book().station("A")
    for book.zero in (0.0, 60.0, 120.0):
        for target, face in zip("789987", (1, 1, 1, 2, 2, 2), strict=True):
            book.sight(target, face=face)
    result = run(book)
    assert_truth(result, "789")
    assert warned(result, "starts in line 8, 14.")


def test_reused_ids_become_other_points(run):
    words = (21, 22, 31, 87, 81, 82, 83)
    book = Book().station("A").sight("7", words).sight("8", words, name="7").sight("C", words, name="P 1")
    result = run(book.station("B").sight("9", words, name="7"))
    assert_truth(result, "789C", ["7", "7#2", "7#3", "P 1"])
    assert warned(result, "7#2 (line 3), 7#3 (line 6)")


def test_resection_before_its_station_record(run):
    book = Book()
    for point in "BC":
        book.block({11: point, **dict(zip((81, 82, 83), TRUTH[point], strict=True))})
    book.station("A").sight("7").sight("B")
    record = book.station("9", hi=1.7).lines.pop().replace("84..0", "84..4")
    book.sight("B").sight("C").lines.append(record)
    result = run(book.sight("8"))
    assert_truth(result)
    assert {row["from"] for row in result["observations"] if row["where"].endswith((":6", ":7"))} == {"9"}


def test_project_control_comes_first(run):
    rows = (f"{name},{e + 5000},{n},{h},enh\n" for name, (e, n, h) in (("A", TRUTH["A"]), ("007", TRUTH["7"])))
    result = run(Book().network(), points="".join(rows))
    assert place(result, "B") - (5000, 0, 0) == pytest.approx(TRUTH["B"], abs=5e-4)
    assert warned(result, "A by 5,000.000 m (line 34)")
    assert "7" not in result["points"]


@pytest.mark.parametrize("extra", ["51..1.+0012-034", "58..16-00000344 59..16+00120000"])
def test_constants_are_never_applied_twice(run, extra):
    book = Book().network(extra=extra)
    assert_truth(run(book))
    for flag in ("--additive-correction=-34.4mm", "--scale-correction=12ppm", "--atmosphere=apply"):
        assert "apply it twice" in run(book, flag)
    assert warned(run(book, "--additive-correction=0.4mm"), "comes on top of the prism constant")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no observations"),
        ("110001+00000001 81..00+00001000 82..00+00001000", "no observations"),
        ("110001+00000001 21.322+03496940", "no station"),
        ("110001+00000001 32...8+02505387 331.08+00125972", "no set-up has a backsight and another sight"),
        ("\n110001+00000001 31..00+000304", "job.gsi:2: word 31, '31..00+000304': expected 8 or 16 digits"),
        ("110001+00000001 21.320+03496940", "unit of angle"),
        ("110001+00000001 21.324+03466940", "below 60"),
        ("110001+00000001 21.322+03496940 21.322+03496941", "has this word already"),
        ("110001+0000000A 88..10+00001500\n110002+00000001 22.322-00496940", "job.gsi:2: word 22 is counted from"),
    ],
)
def test_refusals(run, text, message):
    refusal = run(text)
    assert refusal.startswith("2 ")
    assert message in refusal


@pytest.mark.parametrize("seed", range(40))
def test_mutations_give_a_result_or_a_message(tmp_path, seed):
    generator = random.Random(seed)
    book = Book(width=generator.choice((8, 16))).block({11: "C", 81: 118.4, 82: 243.1})
    book.station("A", code=generator.choice((None, "2"))).sight("B").sight("7", (21, 22, 31, 32, 81, 82, 83))
    book.station("B", code=generator.choice((None, "2"))).sight("A", face=2).sight("8", extra="51..1.+0012-034")
    lines = [line.split() for line in book.sight("C", (21, 32, 33)).lines]
    for _ in range(generator.randint(1, 5)):
        line, other = generator.choice(lines), generator.choice(lines)
        at, action = generator.randrange(len(line)), generator.randrange(5)
        if action == 0:
            lines.insert(generator.randrange(len(lines)), list(line))
        elif action == 1:
            lines.remove(line)
        elif action == 2:
            line[at] = generator.choice([*other, ""])
        else:
            column = generator.randrange(len(line[at]) + 1)
            line[at] = line[at][:column] + generator.choice("0123456789" * 4 + "-+.* é") + line[at][column + 1 :]
    path = tmp_path / "job.gsi"
    path.write_text("\n".join(map(" ".join, lines)), encoding="utf-8")
    try:
        outcome = adjust.read(path, instruments=INSTRUMENT).adjust()
    except (adjust.InputError, adjust.SolveError) as error:
        outcome = error
    assert str(outcome)
