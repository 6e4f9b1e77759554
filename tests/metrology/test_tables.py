"""Tables as laboratories keep them: every reading is read, or a message says why not."""

import numpy as np
import pandas as pd
import pytest

from adjust import InputError
from adjust.metrology import evaluate, fit


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / "t.csv"

    return written


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("No,v|1,1.1|2,1.2|3,1.4|mean,1.233", "left out: 5."),
        ("Probe;v|A;1,1|B;1,2|C;1,4||Mittelwert:;1,2333|s;0,15|n;3", "left out: 6, 7, 8."),
        ("id,v|A,1.1|B,1.2|C,1.4||Average (V),1.233|Std. dev.,0.15|Min,1.1|Max,1.4", "left out: 6, 7, 8, 9."),
        ("id,v|A,1.1|B,1.2|C,1.4|min,1.1|max,1.4", "left out: 5, 6."),
        ("v,remark|1.1,|1.2,|1.4,|3.7,Total", "left out: 5."),
        ("id,v|A,1.1|B,1.2|mean,1.15|C,1.4", "The rows after them are read"),
        ("side,v|E,1.1|N,1.2|S,1.4", ""),
        ("time,PM 2.5|10:00,1.1|10:01,1.2|10:02,1.4", ""),
        ("v|maybe 1.3|1.1|1.2|1.4", "t.csv:2 is taken as the header"),
        ("v,sigma,unit|1.1,0.1,V|1200,100,mV|1.4,0.1,V", ""),
        ("v,Unit|1.1,DUT1|1.2,DUT2|1.4,DUT3", ""),
        ("who,v|Jo,1.1|Li,1.2|Max,1.4", ""),
        ("mode,v|average,1.1|average,1.2|average,1.4", ""),
        ("of,v|mean 1,1.1|mean 2,1.2|mean 3,1.4", ""),
        ("No,Weight|1,1.1|2,1.2|3,1.4", ""),
        ("No,Weight [g]|1,1.1|2,1.2|3,1.4", ""),
        ("n,u|1,1.1|2,1.2|3,1.4", ""),
        ("v,No|1.1,1|1.2,2|1.4,3", ""),
        ("Datum;Zeit;U [V]|01.03.2024;10:00;1,1|01.03.2024;10:01;1,2|01.03.2024;10:02;1,4", ""),
        ("Operator,Jo|Range,10||time,v|10:00,1.1|10:01,1.2|10:02,1.4", "t.csv:2 is above the header"),
        ("10 V range|v|1.1|1.2|1.4", ""),
        ("Rev 1.2|v|1.1|1.2|1.4", ""),
        ("n,v,unit|1,1.1,V|2,1200,mV|3,1.4,V", ""),
        ("1.1,V|1200,mV|1.4,V", ""),
        ("v [V],sigma [V]|V,V|1.1,0.1|1.2,0.1|1.4,0.1", ""),
        ("id,v|A,|B,1.1|C,1.2|D,1.4", "no reading: 2."),
        ("id,v|A,broken|B,1.1|C,1.2|D,1.4", "t.csv:2 is taken as the header"),
    ],
)
def test_the_readings_are_found(table, text, warning):
    found = evaluate(table(text))
    assert found.readings["value"].tolist() == pytest.approx([1.1, 1.2, 1.4])
    assert warning in found.warnings[0] if warning else not found.warnings


@pytest.mark.parametrize("row", ["1,23{}.5", "1 23{},5", "1\xa023{},5", "1\u202f23{}.5", "123{}.5 VDC"])
def test_one_column_is_not_split(table, row):
    found = evaluate(table("|".join(["v", *map(row.format, (4, 5, 7))])))
    assert found.readings["value"].tolist() == [1234.5, 1235.5, 1237.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((f"v|{cell}|1.2|1.3", "t.csv:2: ") for cell in (">1.1", "l.1", "–1.1", "about 1.1", "(1.1)", "#N/A", "fail")),
        ("O.5|0.6|0.7", "t.csv:1: "),
        ("id,v|A,l.1|B,1.2|C,1.3", "t.csv:2: "),
        ("v|1.1|#DIV/0!|1.3", "t.csv:3: the cell holds the error #DIV/0!"),
        ("No,V|1,OL|2,OL|3,10.4|4,OL", "t.csv:2: column 'V'"),
        ("No,V|1,a|2,b|3,10.4|4,c", "only counts the rows"),
        ("Length, mm|10,1|10,2|10,4", "ambiguous"),
        ("T|20.1 °C|293.3 K|68 °F", "t.csv:3: "),
        ("v|- 1.1|- 1.2", "no column holds numbers"),
        ("v|1.1D+01|1.2D+01", "t.csv:2: "),
        ("v,unit|1.1,V|1.2,A", "t.csv:3: column 'unit'"),
        ("v,sigma|1.1 V,0.01|1200 mV,10", "these need theirs"),
        ("V,I|2.0,1|4.1,2|8.0,3", "several columns"),
        ("v,sigma|1.1,0.1|1.2,1e-200|1.4,0.1", "t.csv:3: column 'sigma': it is too small"),
        ("v|1e-170|2e-170", "too small"),
    ],
)
def test_a_faulty_reading_is_never_passed_over(table, text, message):
    with pytest.raises(InputError) as raised:
        evaluate(table(text))
    assert message in str(raised.value)


def test_a_unit_after_a_comma(table):
    found = evaluate(table("Length, mm|10,1|10,2|10,6"), decimal="comma").outputs["Length"]
    assert (found["value"], found["unit"]) == (pytest.approx(10.3), "mm")


def test_a_header_that_is_too_short_is_warned_of(table):
    assert "splits a number" in evaluate(table("n,v|1,1,5|2,3,6|3,2,7"), column="2").warnings[0]


@pytest.mark.parametrize(("last", "warned"), [("|1.2", True), ("1.2333", True), ("1.2", False), ("|1.3", False)])
def test_a_mean_with_no_label(table, last, warned):
    text = f"v|1.1|1.2|1.4|{last}" if "3" in last else f"v|1.1|1.2|1.3|{last}"
    assert any("is the mean of the rows above" in warning for warning in evaluate(table(text)).warnings) == warned


def test_a_block_of_readings_leaves_its_counter(table):
    assert evaluate(table("n,a,b|1,1.1,1.2|2,1.3,1.4"), column="all").readings["value"].tolist() == [1.1, 1.2, 1.3, 1.4]


@pytest.mark.parametrize("text", ["n,t,R|1,1,2.1|2,2,4|3,4,8.2|mean,2.3,4.8", "u,i|1,2.1|2,4|4,8.2"])
def test_a_fit_finds_its_rows(table, text):
    values = [entry["value"] for entry in fit(table(text)).coefficients.values()]
    assert values == pytest.approx(np.polyfit([1, 2, 4], [2.1, 4, 8.2], 1)[::-1], abs=1e-12)


def test_a_data_frame_loses_its_summary_too():
    frame = pd.DataFrame({"id": ["A", "B", "C", "Mean"], "v": [1.0, 2.0, 6.0, 3.0]})
    assert evaluate(frame).summary["s"] == pytest.approx(7**0.5)


def test_a_scatter_in_the_last_binary_digits_is_warned_of():
    assert "nominal value" in evaluate([429228004229873 + part for part in (0.12, -0.35, 1.1, 0.99)]).warnings[0]
