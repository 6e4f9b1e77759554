import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from adjust.cli import main
from adjust.core.backends import has_cholmod
from adjust.core.threads import one_thread

NETWORKS = Path(__file__).parents[1] / "networks"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `adjust …` in a folder that holds the four pillars."""
    shutil.copytree(NETWORKS / "four-pillars", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: Outcome(main([*map(str, arguments)]), *capsys.readouterr())


@pytest.fixture
def networks():
    return NETWORKS


@pytest.fixture(autouse=True, scope="session")
def _single_threaded_references():
    """The dense reference formulas crawl when BLAS threads compete for busy cores."""
    with one_thread():
        yield


@pytest.fixture(autouse=True, scope="session")
def _tests_use_utf_8():
    """On Windows too. That `adjust` itself never leaves the encoding to the system is seen to in test_systems.py."""
    with pytest.MonkeyPatch.context() as patch:
        if os.name == "nt":
            read, write = Path.read_text, Path.write_text
            patch.setattr(
                Path, "read_text", lambda path, encoding="utf-8", *more, **keys: read(path, encoding, *more, **keys)
            )
            patch.setattr(
                Path,
                "write_text",
                lambda path, text, encoding="utf-8", *more, **keys: write(path, text, encoding, *more, **keys),
            )
        yield


@pytest.fixture(params=["cholmod", "scipy"])
def backend(request):
    if request.param == "cholmod" and not has_cholmod():
        pytest.skip("CHOLMOD is not installed; see the README")
    return request.param


@pytest.fixture
def reference():
    folder = os.environ.get("ADJUST_REFERENCE_DATA")
    if not folder:
        pytest.skip("ADJUST_REFERENCE_DATA does not name the folder of outside reference data")
    return Path(folder).resolve()


def pytest_sessionfinish(session):
    """In CI, a skipped test is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("CI does not allow skipped tests", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
