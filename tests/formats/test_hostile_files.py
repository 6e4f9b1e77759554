"""Damaged and oversized files end in a result or a clear error, and nothing else."""

import io
import random
import re
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import adjust
from adjust.tables import limits
from tests.mutation import mutated

NETWORKS = Path(__file__).parents[2] / "networks"
COUNT = 20
SPLINTERS = [
    *(bytes([letter]) for letter in b",;\t \n\r\"'#-.\0\xff\xc3\xb0=[](<>/&0\x0b"),
    *b"nan inf 1e999 1e-999 1,234 True N1E 12-60-00 [gon] from sd".split(),
    *(b"9" * 400, b" mm", b"\xef\xbb\xbf", b"\xef\xbf\xbe", b"\xe2\x80\xa8"),
]


def survives(path, variants, target=None):
    refused = 0
    for data in variants:
        path.write_bytes(data)
        try:
            with suppress(adjust.SolveError):
                adjust.read(target or path).adjust()
        except adjust.InputError as error:
            refused += bool(str(error))
    assert refused


def repacked(data, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return packed.getvalue()


@pytest.fixture
def levelling(tmp_path):
    path = tmp_path / "levelling.xlsx"
    pd.DataFrame({"from": list("ABC"), "to": list("BCA"), "level": [1.0, 2.0, -3.001], "sigma": 1}).to_excel(
        path, index=False
    )
    return path


@pytest.mark.parametrize("form", [b",", b";", b" "])
@pytest.mark.parametrize(
    "file", ["four-pillars/observations.csv", "four-pillars/points.csv", "traverse/field-book.csv"]
)
def test_mutated_tables(tmp_path, file, form):
    shutil.copytree((NETWORKS / file).parent, tmp_path, dirs_exist_ok=True)
    generator, data = random.Random(file + form.decode()), (NETWORKS / file).read_bytes().replace(b",", form)
    data = data.replace(b".", b",") if form == b";" else data
    survives(
        tmp_path / Path(file).name,
        (mutated(data, generator, SPLINTERS) for _ in range(COUNT)),
        tmp_path / "network.toml",
    )


def test_mutated_projects(tmp_path):
    shutil.copytree(NETWORKS / "traverse", tmp_path, dirs_exist_ok=True)
    generator, data = random.Random(1), (tmp_path / "network.toml").read_bytes()
    survives(tmp_path / "network.toml", (mutated(data, generator, SPLINTERS) for _ in range(2 * COUNT)))


def test_mutated_gama_files(tmp_path):
    adjust.synthetic.generate("total-station", 6).write(path := tmp_path / "network.gkf")
    generator, data = random.Random(2), path.read_bytes()
    survives(path, (mutated(data, generator, SPLINTERS) for _ in range(4 * COUNT)))


def test_mutated_workbooks(levelling):
    generator, data = random.Random(3), levelling.read_bytes()

    def change(name, part):
        return mutated(part, generator, SPLINTERS) if generator.random() < (0.8 if "sheet1" in name else 0.1) else part

    survives(levelling, (mutated(data, generator, SPLINTERS) for _ in range(COUNT)))
    survives(levelling, (repacked(data, change) for _ in range(2 * COUNT)))


def refusal(path):
    with pytest.raises(adjust.InputError) as caught:
        adjust.read(path)
    return str(caught.value)


def test_a_file_past_the_limit_is_not_even_read(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "limit of 1,024 MiB" in refusal(path)


def test_an_endless_line(tmp_path):
    (path := tmp_path / "a.csv").write_text("from,to,level\nA,B,1\nA," + "B" * limits.LINE_CHARACTERS + ",1\n")
    assert refusal(path).startswith("a.csv:3: the line is longer than the limit")


def test_a_device_is_no_input(tmp_path):
    (path := tmp_path / "a.csv").symlink_to("/dev/zero")
    assert "not a plain file" in refusal(path)


def test_xml_neither_nests_nor_expands_nor_includes(tmp_path):
    (path := tmp_path / "a.gkf").write_text("<gama-local>" + "<network>" * 100_000)
    assert "cannot stand in" in refusal(path)
    (tmp_path / "secret").write_text("private")
    for entity in ('"aaaa"', f'SYSTEM "{(tmp_path / "secret").as_uri()}"'):
        path.write_text(f"<!DOCTYPE a [<!ENTITY e {entity}>]><gama-local>&e;</gama-local>")
        assert "entity declarations are not accepted" in refusal(path)


def test_a_workbook_neither_expands_nor_hides_rows(levelling, monkeypatch):
    data = levelling.read_bytes()
    assert openpyxl.DEFUSEDXML
    entity = b'<!DOCTYPE a [<!ENTITY e "1">]>'
    levelling.write_bytes(repacked(data, lambda name, part: entity + part if "sheet1" in name else part))
    assert "damaged" in refusal(levelling)
    levelling.write_bytes(repacked(data, lambda name, part: part.replace(b'ref="A1:D4"', b'ref="A1:D2"')))
    assert "3 observations" in repr(adjust.read(levelling))
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 2**20)
    levelling.write_bytes(repacked(data, lambda name, part: part + b" " * 2**20))
    assert "unpacked, the workbook is larger than the limit" in refusal(levelling)


def test_absurd_sizes_are_refused_in_any_format(tmp_path):
    with pytest.raises(adjust.InputError, match="scale_sigma: '1e99 ppm' is too large"):
        adjust.read(NETWORKS / "traverse/network.toml", instruments={"TS": {"scale_sigma": "1e99 ppm"}})
    adjust.read(NETWORKS / "monitoring/network.toml").write(path := tmp_path / "far.gkf")
    path.write_text(re.sub(r'(id="D1".*? x=")[^"]*', r"\g<1>1e200", path.read_text()))
    with pytest.raises(adjust.InputError, match=r"far.gkf:\d+: a coordinate is beyond"):
        adjust.read(path)
