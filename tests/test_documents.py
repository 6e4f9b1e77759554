"""Every command and snippet of the README and the docs is run. Each page starts in a fresh copy of the examples."""

import doctest
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

import adjust

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "networks/README.md"]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_session(text, command):
    """What follows a `$` line must be in what it prints. `# status 2` after a command is its exit status."""
    for entry in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        line, *expected = entry.splitlines()
        program, *arguments = shlex.split(line, comments=True)
        assert program == "adjust", line
        found = command(*arguments)
        assert found.status == int((re.findall(r"# status (\d)", line) or [0])[0]), f"{line}\n{found.err}"
        printed = " ".join((found.err + found.out).split())
        for wanted in expected:
            assert " ".join(wanted.split()) in printed, f"{line}\n{found.err}{found.out}"


def run_python(text, names, page):
    assert text.startswith(">>> "), "a Python snippet is written as a doctest"
    test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
    told = []
    assert not doctest.DocTestRunner().run(test, out=told.append, clear_globs=False).failed, "".join(told)
    names.update(test.globs)


def check_set_up(text):
    """These build the environment that the tests run in, so only what they name is checked here."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for line in text.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program in ("make", "pip", "."), line
        if program == "make":
            assert subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, capture_output=True).returncode == 0
        assert set(",".join(re.findall(r"\.\[(.*?)\]", line)).split(",")) <= {"", *extras}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page, command, networks, tmp_path, monkeypatch):
    shutil.copytree(networks, tmp_path / "clone/networks", ignore=shutil.ignore_patterns("certificates"))
    monkeypatch.chdir(tmp_path / "clone")
    monkeypatch.setenv("MPLBACKEND", "agg")
    text, names, files = page.read_text(encoding="utf-8"), {"adjust": adjust}, []
    for language, block in BLOCK.findall(text):
        if language == "console":
            run_session(block, command)
        elif language == "python":
            run_python(block, names, page)
        elif language == "sh":
            check_set_up(block)
        elif language != "math":
            # A file, which its first line names, and which a later block must use.
            name = re.match(r"# (\S+\.\w+)\n", block)
            assert name, block
            Path(name[1]).write_text(block, encoding="utf-8")
            files.append(name[1])
    assert all(text.count(Path(name).name) > 1 for name in files)

    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        assert (linked := page.parent / (target or page.name)).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor
