"""The harness runs, and refuses a ratio for a wrong answer. No test here depends on how long anything takes."""

import json
import sys

import numpy as np
import pytest

from adjust.progress import phase
from benchmarks import stopwatch
from benchmarks.__main__ import main
from benchmarks.answers import answer_of, require_agreement, require_fit
from benchmarks.exceptions import Disagreement, Failure
from benchmarks.process import Timing, best_of, run
from benchmarks.session import Session
from benchmarks.targets import NAMES, Comparison, Target
from benchmarks.verdicts import judge

pytestmark = pytest.mark.slow

# Answers as gama-local does, after lengthening the first distance.
STAND_IN = """#!{python}
import re, sys
from pathlib import Path

if "--version" not in sys.argv:
    import adjust

    text = Path(sys.argv[1]).read_text()
    changed = re.sub(r'val="(.*?)"', lambda found: f'val="{{float(found[1]) + {error}}}"', text, count=1)
    Path("changed.gkf").write_text(changed)
    adjust.read("changed.gkf").adjust().write(sys.argv[-1])
"""


def quick(folder, *arguments):
    status = main(["--quick", "--output", str(folder), *map(str, arguments)])
    return status, json.loads((folder / "results.json").read_text())


def test_quick_run_needs_no_outside_peer(tmp_path, capsys):
    status, document = quick(tmp_path)
    assert status == 0, [target["reason"] for target in document["targets"]]
    assert document["format"] == 1
    assert document["machine"]["cores"] and document["versions"]["numpy"]
    # The floor's one tiny size is listed under "million".
    assert {target["name"] for target in document["targets"]} == set(NAMES) - {"floor"}
    for target in document["targets"]:
        if target["name"] in ("gama", "railway", "dynadjust"):
            assert (target["status"], target["value"]) == ("not measured", None)
        elif target["name"] not in ("gtsam", "scipy", "million"):
            assert target["status"] == "measured" and target["value"] > 0
    ours = [record for record in document["measurements"] if record["program"].startswith("adjust")]
    assert all("factorisation" in record["phases"] for record in ours)
    assert any("block_error" in record["facts"] for record in ours)
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
    assert "not measured: --gama" in capsys.readouterr().out


@pytest.mark.parametrize(("error", "verdict"), [(0.0, "measured"), (0.001, "disagreement")])
def test_a_peer_gets_a_ratio_only_for_the_right_answer(tmp_path, error, verdict):
    program = tmp_path / "gama-local"
    program.write_text(STAND_IN.format(python=sys.executable, error=error))
    program.chmod(0o755)
    status, document = quick(tmp_path, "--only", "gama", "--gama", program)
    wrong = error > 0
    assert status == wrong
    assert {(target["status"], target["value"] is None) for target in document["targets"]} == {(verdict, wrong)}
    assert {record["trusted"] for record in document["measurements"]} == {not wrong}


@pytest.mark.parametrize(
    "spoil",
    [
        lambda answer: answer.assign(n=answer["n"] + [0, 2e-5]),
        lambda answer: answer.assign(sigma_e=answer["sigma_e"] * [1.01, 1]),
        lambda answer: answer.assign(e=[np.nan, 3]),
        lambda answer: answer.iloc[:1],
    ],
    ids=["coordinate", "sigma", "nan", "missing point"],
)
def test_wrong_answers_disagree(spoil):
    answer = answer_of(["A", "B"], [[1.0, 2.0], [3.0, 4.0]], np.full((2, 2), 1e-3))
    require_agreement(answer, answer.iloc[::-1])
    with pytest.raises(Disagreement):
        require_agreement(answer, spoil(answer))


@pytest.mark.parametrize(
    "fault", [{"observations_left_out": 1}, {"variance_factor": 2}, {"block_error": 1e-7}, {"redundancy_error": np.nan}]
)
def test_our_own_faults_are_caught(fault):
    facts = {"observations_left_out": 0, "variance_factor": 1.02, "dof": 1000}
    require_fit(facts)
    with pytest.raises(Disagreement):
        require_fit(facts | fault)


def test_bounds_decide_the_verdict(tmp_path):
    targets = (Target("", at_least=2), Target("", at_least=4), Target("", at_most=2), Target("", at_most=4), Target(""))
    verdicts = judge(Comparison("", "", lambda _: (3,) * 5, targets), Session(tmp_path))
    assert [verdict.status for verdict in verdicts] == ["met", "missed", "missed", "met", "measured"]
    assert not any(verdict.faulty for verdict in verdicts)


def test_peak_memory_is_the_command_s_own(tmp_path):
    ballast = np.ones(25_000_000)
    lean, fat = (run([sys.executable, "-c", code], tmp_path).peak_bytes for code in ("", "b'x' * 100_000_000"))
    assert lean < 100e6 < fat < ballast.nbytes


def test_a_failing_command_is_quoted(tmp_path):
    with pytest.raises(Failure, match="status 1: out of order"):
        run([sys.executable, "-c", "raise SystemExit('out of order')"], tmp_path)


@pytest.mark.parametrize(("first", "count"), [(1, 5), (5, 3), (60, 1)])
def test_only_short_runs_are_repeated(first, count):
    timings = (Timing(first / number, number) for number in range(1, 10))
    best = best_of(lambda: next(timings), repeat=True)
    assert (len(best.runs), best.seconds, best.peak_bytes) == (count, first / count, count)


def test_start_values_keep_the_phases_inside_them(monkeypatch):
    ticks = iter(range(100))
    watch = stopwatch.Stopwatch()
    with monkeypatch.context() as patch:
        patch.setattr(stopwatch.time, "perf_counter", lambda: next(ticks))
        with watch.running(), phase("adjustment"):
            with phase("start values"), phase("factorisation"):
                pass
            with phase("factorisation"):
                pass
    assert watch.phases == {"other": 2, "adjustment": 3, "start values": 3, "factorisation": 1}
