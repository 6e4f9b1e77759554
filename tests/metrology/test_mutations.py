"""Damaged series, fit tables and budgets end in a result that can be written, or in a clear error."""

import random

import pytest

import adjust
from adjust.metrology import evaluate, fit
from tests.mutation import mutated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COUNT = 40
SPLINTERS = [
    *(bytes([letter]) for letter in b",;\t \n\r\"'#-+.\0\xff=[]()/^*%0|"),
    *b"nan inf e99 e-99 e999 e-320 1,234 mean sigma weight unit OL n/a true ln( ^-9 ^999 /0".split(),
    *(b"9" * 400, b" mV", b" of ", b"\n\n", b"\xef\xbb\xbf", b"\xef\xbf\xbe", b"\xe2\x80\xa8", b"\xc2\xb2"),
]
ONE = b"voltage [V]\n221.05\n220.90\n221.32\n220.80\n"
LOG = (
    b"Bench 2\n\nNo;date;v;unit;u [V]\n1;1.3.24;1,14;V;0,05\n2;2.3.24;1040;mV;0,04\n3;3.3.24;0,97;V;0,05\nmean;;1,05\n"
)
LINE = b"t [s],R\n-2,3.51\n3,3.58\n4,3.72\n5,3.87\n6,4.02\n7,4.17\n9,\n"
WEIGHTED = b"x y sigma\n1 2.1 0.1\n2 3.9 0.2\n3 6.2 0.1\n"
CHANNELS = b"a,b,c,y\n1,2,0,3\n2,1,1,4\n3,5,0,8\n4,3,2,9\n5,9,1,15\n6,2,7,14\n7,7,3,17\n"
BUDGET = b"""[outputs]
P = { formula = "V^2 / R * cos(a)", unit = "W" }
q = "sqrt(P) - ln(R) / T"
[inputs]
V = { readings = [5.007, 4.994, 5.005], unit = "V", uniform = "0.05% + 2 mV" }
R = { value = "100.02 ohm", U = 0.02, k = 2, dof = 9 }
a = { value = 0.1, arcsine = 0.01, reliability = "25%" }
T = { value = 20.5, u = 0.3 }
[correlations]
R.T = 0.3
[shared.gain]
triangular = "0.1%"
inputs = { V = 1.0, T = -1.0 }
"""
JOBS = {
    "one column": (evaluate, "t.csv", ONE, {"limit": "0.1% + 0.3", "remove_outliers": True}),
    "a log": (evaluate, "t.csv", LOG, {}),
    "a block": (evaluate, "t.txt", b"1.5 1.6 1.4\n1.7 1.5 1.2\n", {"column": "all"}),
    "a parabola": (fit, "t.csv", LINE, {"degree": 2, "predict": [1], "inverse": [3.8]}),
    "a cycle": (fit, "t.csv", LINE, {"period": 11, "scale_sigma": "1%"}),
    "weights": (fit, "t.txt", WEIGHTED, {"intercept": False, "additive_sigma": 0.1, "inverse": [3]}),
    "a choice": (fit, "t.csv", CHANNELS, {"choose": 2}),
    "a budget": (evaluate, "t.toml", BUDGET, {"draws": 1000}),
}


def survives(job, data, folder):
    function, name, _, settings = JOBS[job]
    (folder / name).write_bytes(data)
    try:
        found = function(folder / name, **settings)
    except adjust.AdjustError as error:
        assert str(error)
        return False
    for extension in ("txt", "json", "html"):
        found.write(folder / f"report.{extension}")
    return True


@pytest.mark.parametrize("job", JOBS)
def test_mutations(job, tmp_path):
    generator, sound = random.Random(job), JOBS[job][2]
    assert survives(job, sound, tmp_path)
    assert {survives(job, mutated(sound, generator, SPLINTERS), tmp_path) for _ in range(COUNT)} == {True, False}
