"""Every command and snippet of the README and the docs is run. Each page starts in a fresh copy of the examples."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import adjust
from adjust.cli import commands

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
        printed = " ".join((found.err + found.out).replace(os.sep, "/").split())
        for wanted in expected:
            assert " ".join(wanted.split()) in printed, f"{line}\n{found.err}{found.out}"


def run_python(text, names, page):
    assert text.startswith(">>> "), "a Python snippet is written as a doctest"
    test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
    told = []
    assert not doctest.DocTestRunner().run(test, out=told.append, clear_globs=False).failed, "".join(told)
    names.update(test.globs)


def check_set_up(text, command):
    """These make the environment that the tests run in. So they are checked, and only their own `adjust` is run."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for line in text.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program in ("make", "pip", "."), line
        if program == "make" and os.name == "posix":
            recipe = subprocess.check_output(["make", "--dry-run", *arguments], cwd=ROOT, text=True)
            run_session(
                "\n".join(re.findall(r"^\.venv/bin/adjust .*", recipe, re.MULTILINE)).replace(".venv/bin/", "$ "),
                command,
            )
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
            check_set_up(block, command)
        elif language == "text":
            assert "adjust " not in block, "plain text is for formulas"
        else:
            # A file, which its first line names, and which another block must use.
            name = re.match(r"# (\S+\.\w+)\n", block)
            assert name, block
            Path(name[1]).write_text(block, encoding="utf-8")
            files.append(name[1])
    assert "\n\n    " not in BLOCK.sub("", text), "an indented block would not be run"
    assert all(text.count(Path(name).name) > 1 for name in files)

    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


@pytest.mark.parametrize("name", commands.commands)
def test_each_help_has_examples_that_run(name, command, networks):
    shutil.copytree(networks, "networks", ignore=shutil.ignore_patterns("certificates"))
    examples = re.findall(
        r"^ +(adjust .*)", command(name, "--help").out.partition("Example")[2].partition("Options:")[0], re.MULTILINE
    )
    assert any(example.startswith(f"adjust {name} ") for example in examples)
    run_session("".join(f"$ {example}\n" for example in examples), command)


@pytest.mark.slow
def test_the_wheel_works_away_from_the_checkout(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT / "adjust", source / "adjust")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "pip", "install", "--no-deps", "--target", installed, source], check=True)
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(installed)}, "text": True}
    assert str(installed) in subprocess.check_output([sys.executable, "-c", "import adjust; print(adjust)"], **options)
    for line in ("new job", "run job/network.toml -o job.html -o job.svg"):
        printed = subprocess.check_output([sys.executable, installed / "bin/adjust", *line.split()], **options)
    assert "PASSED" in printed and "choosePoint" in (tmp_path / "job.html").read_text(encoding="utf-8")
