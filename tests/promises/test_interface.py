import re
from pathlib import Path

from tests.promises.interface import interface

PINNED = set(Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines())
DOCS = " ".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md"))


def test_the_interface_is_as_promised():
    found = interface()
    assert not sorted(PINNED - found), "programs rely on these"
    assert not sorted(found - PINNED), "a new name is a promise for good: add it to interface.txt, or make it private"


def test_the_docs_describe_every_public_name():
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", DOCS))))
    names = {line.rpartition(".")[2].split()[-1] for line in PINNED if line.startswith("python") and "(" not in line}
    assert not sorted(name for name in names - code if not name.startswith(("sigma_", "ellipse_")))
