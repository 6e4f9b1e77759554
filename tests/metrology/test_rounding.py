import math
import re
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import adjust
from adjust.metrology import Figures, rounded, stated
from adjust.metrology.rounding import fixed, significant


@pytest.mark.parametrize(
    ("given", "expected"),
    {
        "4.32749": "4.327",
        "4.32751": "4.328",
        "44.42501": "44.43",
        "4.32750": "4.328",
        "4.32850": "4.328",
        "4.51050": "4.510",
        "9.99951": "10.00",
        "-4.32850": "-4.328",
        "123450": "1.234e5",
    }.items(),
)
def test_half_goes_to_even_on_the_digits_as_written(given, expected):
    assert rounded(given, figures=4) == rounded(float(given), figures=4) == expected
    assert significant(np.float64(given), 4) == expected


def test_tables_round_as_exact_fractions_do():
    for thousandths in np.random.default_rng(0).integers(-(10**7), 10**7, 3000).tolist():
        expected = Decimal(round(Fraction(thousandths, 10))).scaleb(-2)
        # In millimetres, from metres.
        assert Decimal(fixed(thousandths / 1e6 / 1e-3, 2)) == expected
    assert (fixed(-0.001, 2), fixed(math.nan, 2), fixed(1234.5, 0, ",")) == ("0.00", "", "1,234")


@pytest.mark.parametrize(
    ("value", "uncertainty", "options", "expected"),
    [
        (220.88833, 0.257324, {}, "220.89 ± 0.26"),
        (220.88833, 0.514648, {}, "220.89 ± 0.51"),
        (220.88833, 0.257324, {"concise": True}, "220.89(26)"),
        (220.88833, 0.514648, {"digits": "laboratory"}, "220.9 ± 0.5"),
        (220.88833, 0.257324, {"digits": "laboratory"}, "220.89 ± 0.26"),
        (1.23456, 0.0996, {}, "1.23 ± 0.10"),
        (1.23456, 0.0996, {"digits": "laboratory"}, "1.23 ± 0.10"),
        (50000838, 1234, {}, "(5.00008 ± 0.00012)e7"),
        (-3.16e-15, 4.87e-17, {"concise": True}, "-3.160(49)e-15"),
        (-0.0001, 0.25, {}, "0.00 ± 0.25"),
        (2.5, 0, {}, "2.5 ± 0"),
    ],
)
def test_a_value_ends_where_its_uncertainty_does(value, uncertainty, options, expected):
    assert stated(value, uncertainty, **options) == expected


def test_significant_figures():
    found = [
        Figures("10.1") - Figures("4.178"),
        Figures("4.178") * Figures("10.1"),
        Figures("225") ** 2,
        Figures("225") ** 0.5,
        Figures("30°02′").apply(math.sin),
        Figures("19.83").apply(math.log),
        Figures("9.14").apply(math.exp),
        2 * Figures("1.50") + 1,
        1 / Figures("3.0"),
    ]
    assert list(map(str, found)) == ["5.9", "42.2", "5.06e4", "15.0", "0.5005", "2.9872", "9.32e3", "4.00", "0.33"]


@pytest.mark.parametrize(
    "call",
    [
        lambda: rounded(1.5),
        lambda: rounded(math.nan, figures=2),
        lambda: stated(1, -1),
        lambda: stated(1, 1, digits="lab"),
        lambda: Figures(1.50),
        lambda: Figures("1.0") / 0,
        lambda: Figures("-1.0").apply(math.log),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(adjust.InputError):
        call()


def test_no_report_rounds_by_itself():
    folder = Path(adjust.__file__).parent / "report"
    # The first places marks on a drawing.
    sources = [path for path in folder.glob("*.py") if path.name != "svg.py"]
    assert len(sources) > 10
    assert not [path.name for path in sources if re.search(r":[,z]*(\.\d+[feg%]|g)\}", path.read_text())]


def test_a_network_report_rounds_half_to_even(command):
    Path("line.csv").write_text("from,to,level,sigma [mm]\nA,B,2.00015,1\nA,C,2.00025,1\n")
    Path("heights.csv").write_text("id,h,fix\nA,0,h\n")
    Path("line.toml").write_text('observations = "line.csv"\npoints = "heights.csv"\n')
    assert re.findall(r"^  [BC] +(\S+)", command("run", "line.toml").out, re.MULTILINE) == ["2.0002", "2.0002"]
