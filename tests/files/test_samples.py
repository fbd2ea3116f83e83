"""Tables of data as laboratories keep them: read rightly, or refused with a hint that mends it."""

import io
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distrel.errors import InputError
from distrel.job.inputs.columns import DataFiles
from tests.support.workbooks import workbook

CUBES = [38.2, 41.5, 36.7, 44.1, 39.9, 35.2, 40.7, 37.9, 42.3, 39.1, 38.8, 41.0]
LOADS = [21238, 21141, 19987, 21044, 22239, 18935]
INF = np.inf


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(template, values=CUBES, first=1):
    return "".join(template.format(i=i, x=x) + "\n" for i, x in enumerate(values, first))


def read(source, unit="", **keys):
    """The rows (low, high), each as often as it counts, and the warnings."""
    if isinstance(source, str):
        Path("d.csv").write_text(source)
    data = (
        "d.csv"
        if isinstance(source, str)
        else source.name
        if type(source) is type(Path())
        else source
    )
    sample, _, doubts = DataFiles(Path()).sample({"data": data, **keys}, unit)
    rows = np.repeat([sample.low, sample.high], sample.counts.astype(int), axis=1)
    return list(map(tuple, rows.T.tolist())), doubts


def exactly(values):
    return [(x, x) for x in sorted(values)]


def hints(text):
    """The keys that a message offers, in its order."""
    found = re.findall(r'(\w+ = (?:\{.*?\}|\[.*?\]|"[^"]*"|true|false))', text)
    return [tomllib.loads(hint) for hint in found]


NUMBERED = "no,fc\n" + lines("{i},{x}")
SIDE = ["Mean,39.6", "Std,2.5", "Min,35.2", "Max,44.1", *[","] * 8]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("no fc\n" + lines("{i} {x}").replace(".", ","), {}),
        ("Stress, MPa\n" + lines("{x}").replace(".", ","), {}),
        ("fc,result\n" + lines("{x},pass").replace("35.2,pass", "35.2,fail"), {}),
        ("28 days\n" + lines("{x}"), {}),
        (",0\n" + lines("{i},{x}", first=0), {}),
        ("no,7,28\n" + lines("{i},2{i}.5,{x}"), {"column": 28}),
        ("2023,2024\n" + lines("2{i}.5,{x}"), {"column": 2024}),
        (lines("{i},{x}"), {"column": "column 2"}),
        ("Operator,Smith\nSamples,12\n\n" + NUMBERED, {}),
        ("Tested to EN 12390.3\nRp0.2\n" + lines("{x}"), {}),
        ("fc\nN/mm²\n" + lines("{x}"), {"unit": "MPa"}),
        ("Cubes of 150 mm\nfc_MPa\n" + lines("{x}"), {"unit": "N/mm2"}),
        ("fc (28 days)\n" + lines("{x}"), {"unit": "MPa", "column": "fc (28 days)"}),
        (
            "no,fc,,,\n" + "".join(map("{},{},,{}\n".format, range(12), CUBES, SIDE)),
            {"column": "fc"},
        ),
        ("fc,,\n" + "".join(map("{},{}\n".format, CUBES, SIDE)), {"column": "fc"}),
        (",,,fc\n" + "".join(map("{},,{}\n".format, SIDE, CUBES)), {"column": "fc"}),
        ("no,by,fc\n" + lines("{i},Ann,{x}").replace("3,Ann", "3,Max"), {}),
        ("no,fc,note\n" + lines("{i},{x},").replace("44.1,", "44.1,max"), {}),
        ("kind,fc\n" + lines("max,{x}"), {}),
        ("no,fc,status,failure mode\n" + lines("{i},{x},ok,cone").replace("e\n", "e 2\n", 5), {}),
        ("no,weight,frequency,fc\n" + lines("{i},8{i}{i},4.{i},{x}"), {"column": "fc"}),
        (
            "rank,p,fc\n"
            + "".join(f"{i},{i / 13:.3f},{x}\n" for i, x in enumerate(sorted(CUBES), 1)),
            {"column": "fc"},
        ),
        ("fc\n" + lines("{x}", CUBES[:6]) + "\n" + lines("{x}", CUBES[6:]), {}),
        (lines("{x}", sorted(CUBES, key=lambda x: x != 41)).replace("41.0", "41"), {}),
    ],
)
def test_an_ordinary_table_gives_its_values_and_no_warning(text, keys):
    assert read(text, **keys) == (exactly(CUBES), [])


@pytest.mark.parametrize(
    "values", [[3.23, 0.49, 1.37, 2.08, 1.4, 8.6], [22.4, 14.4, 11.7, 3.7, 0.8, 0.7]]
)
def test_a_value_that_is_near_a_statistic_by_chance_stays(values):
    assert read("v\n" + lines("{x:.2f}", values)) == (exactly(values), [])


@pytest.mark.parametrize(
    "text",
    [
        NUMBERED + "Mean,39.6\nSD,2.5\nn,12\n",
        NUMBERED + "Media,39.6\nScarto,2.5\nfck,35.5\n",
        NUMBERED + ",475.4\n",
        NUMBERED + "13,39.617\n14,2.485\n",
        "no,fc\nAverage,39.6\n" + lines("{i},{x}"),
        ",fc\n" + pd.concat([pd.Series(CUBES), pd.Series(CUBES).describe()]).to_csv(header=False),
        "fc\n" + lines("{x}") + "39.6\n2.5\n12\n",
        "fc\n" + lines("{x}") + "\n39.6\n",
        "fc\n" + lines("{x}") + "Mean\n39.6\n",
        "fc,note\n" + lines("{x},") + "39.6,mean\n",
        "cube,fc\n" + lines("A{i},{x}", CUBES[:6]) + "Mean,39.3\n" + lines("B{i},{x}", CUBES[6:]),
    ],
)
def test_summaries_are_left_out_and_named(text):
    values, (doubt,) = read(text)
    assert (values, doubt[:23]) == (exactly(CUBES), "the fit leaves out line")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (NUMBERED + "limit,30\n", {}, "line 14 could hold a value, or a figure about"),
        ("fc\n" + lines("{x}") + "39.617\n2.485\n35.5\n", {}, "line 16 could hold a value"),
        (NUMBERED + "13,-999\n", {}, "line 14 has -999 for 'fc'"),
        ("fc\nabout 38.5\n" + lines("{x}"), {}, "could be a heading, or a value with a remark"),
        ("fc\nabout 38.5\n" + lines("{x}"), {"column": "fc"}, "'about 38.5' is not a number"),
        (lines("{i},{x}"), {"column": 2}, "no column '2'"),
        ("no,fc\n" + lines("{i},"), {}, "no numbers but those of its rows"),
        ("load\nkN\n" + lines("{x}"), {"unit": "N"}, "is not in N, the job's unit, but in kN"),
        ("load [kN]\n" + lines("{x}"), {"unit": "N", "column": "load [kN]"}, "but in kN"),
        ("load_kN\n" + lines("{x}"), {"unit": "N", "column": "load_kN"}, "but in kN"),
        ("no;load / kN\n" + lines("{i};{x}"), {"unit": "N"}, "but in kN"),
        ("# in kips\n# load\n" + lines("{x}"), {"unit": "kN"}, "but in kips"),
        ("fc,unit\n" + lines("{x},MPa") + "5500,psi\n", {}, "the unit MPa, which is not psi"),
        ("return period,v\n2,21\n5,25\n10,28\n50,33\n100,35\n", {"column": "v"}, "fractiles"),
        ("t,ok\n" + lines("{x},1"), {"right_censored": {"ok": 0}}, "no row has '0'"),
        ("t,n\n" + lines("{x},0.1"), {"count": "n"}, "line 2 has no whole number in 'n'"),
        (NUMBERED, {"sheet": "May"}, "no workbook"),
    ],
)
def test_what_could_be_misread_is_refused(text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def marked(heading, failed, not_failed):
    return (
        f"t,{heading}\n"
        + lines(f"{{x}},{failed}", CUBES[:8])
        + lines(f"{{x}},{not_failed}", CUBES[8:])
    )


AT_LEAST = sorted(exactly(CUBES[:8]) + [(x, INF) for x in CUBES[8:]])
AT_MOST = sorted(exactly(CUBES[:8]) + [(-INF, x) for x in CUBES[8:]])
COUNTS = {34: 2, 36: 5, 37: 11, 38: 19, 40: 12, 43: 4, 47: 1}
HISTOGRAM = "".join(f"{x},{n}\n" for x, n in COUNTS.items())
COUNTED = exactly(x for x, n in COUNTS.items() for _ in range(n))
CLASSES = [(0, 2)] * 3 + [(2, 4)] * 9 + [(4, 7)] * 5 + [(7, INF)]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("0\n" + lines("{x}"), [exactly(CUBES), exactly([0, *CUBES])]),
        ("2024\n" + lines("{x}"), [exactly(CUBES), exactly([2024, *CUBES])]),
        ("28\n" + lines("{x}"), [exactly(CUBES), exactly([28, *CUBES])]),
        ("load\n" + lines('"{x:,}"', LOADS), [exactly(LOADS), exactly(x / 1000 for x in LOADS)]),
        ("load\n" + lines("{x:,}", LOADS), [exactly(LOADS), exactly(x / 1000 for x in LOADS)]),
        (marked("status", "failed", "Suspended"), [AT_LEAST, exactly(CUBES)]),
        (marked("remark", "", "run-out at the grip"), [AT_LEAST, exactly(CUBES)]),
        (marked("type", "F", "S"), [AT_LEAST, exactly(CUBES)]),
        (marked("", "", "+"), [AT_LEAST, exactly(CUBES)]),
        (marked("sign", "=", "<"), [AT_MOST, exactly(CUBES)]),
        (marked("note", "", "invalid"), [exactly(CUBES[:8]), exactly(CUBES)]),
        ("t\n" + lines("{x}", CUBES[:8]) + lines(">{x}", CUBES[8:]), [AT_LEAST]),
        ("t\n" + lines("{x}", CUBES[:8]) + lines("< {x}", CUBES[8:]), [AT_MOST]),
    ],
)
def test_each_hint_of_a_refusal_gives_its_reading(text, readings):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert [read(text, **keys)[0] for keys in hints(str(refusal.value))] == readings


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("t,count\n" + HISTOGRAM, COUNTED),
        ("t,specimens\n" + HISTOGRAM, COUNTED),
        ("t,h\n1,9\n2,4\n3,2\n4,2\n5,1\n", exactly([1] * 9 + [2] * 4 + [3, 3, 4, 4, 5])),
        ("t,to,n\n0,2,3\n2,4,9\n4,7,5\n7,,1\n", CLASSES),
        ("from,t,n\n0,2,3\n2,4,9\n4,7,5\n7,9,0\n", CLASSES[:-1]),
        (marked("censored", 0, 1).replace(",1", ",TRUE"), AT_LEAST),
        (marked("event", 1, 0), AT_LEAST),
        (marked("result", "broke", "stopped"), AT_LEAST),
    ],
)
def test_the_first_hints_lead_to_counts_classes_and_bounds(text, right):
    keys = {}
    for _ in range(4):
        try:
            assert read(text, **keys) == (right, [])
            return
        except InputError as refusal:
            mark = text.split(",")[-1].strip()
            keys |= hints(str(refusal).replace("MARK", mark))[0]
            keys["column"] = "t" if "Choose one" in str(refusal) else keys.get("column", "t")
    pytest.fail(f"{keys} do not settle it")


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("t\n" + lines("{x}") + "50\n" * 3, exactly(CUBES) + [(50, INF)] * 3),
        ("of,t\n" + lines("E,2{i}.5", range(9)) + lines("fc,{x}"), exactly(CUBES)),
    ],
)
def test_a_lesser_doubt_is_a_warning_that_a_key_settles(text, right):
    plain, (doubt,) = read(text)
    other, same = hints(doubt)
    assert (read(text, **other), read(text, **same)) == ((right, []), (plain, []))


def test_two_tables_under_each_other_are_warned_of():
    text = "7 days\nno,fc\n" + lines("{i},2{i}.5", range(9)) + "28 days\n" + NUMBERED
    (doubt,) = read(text)[1]
    assert "39.62 for '14', 25.5 for '3'" in doubt
    assert read(text, **hints(doubt)[0])[1] == []


def test_a_frame_and_a_workbook_are_read_as_a_file_is():
    text = marked("status", "failed", "suspended").replace("t,", "T [h],", 1) + "475.4,total\n"
    frame = pd.read_csv(io.StringIO(text))
    book = workbook(Path("d.xlsx"), May=[[*frame], *frame.to_numpy().tolist()], June=[["t"], [1]])
    with pytest.raises(InputError, match="could each be meant") as refusal:
        read(book)
    for source, keys in ((text, {}), (frame, {}), (book, hints(str(refusal.value))[0])):
        with pytest.raises(InputError, match="'suspended' 4 times"):
            read(source, **keys)
        keys |= {"column": "t", "right_censored": {"status": "suspended"}}
        with pytest.raises(InputError, match="is not in s"):
            read(source, "s", **keys)
        values, (doubt,) = read(source, "hours", **keys)
        assert (values, "a summary" in doubt) == (AT_LEAST, True)


def test_an_error_cell_of_a_workbook_is_named():
    rows = [["no", "fc"], [0, "#DIV/0!"], *enumerate(CUBES, 1)]
    values, (doubt,) = read(workbook(Path("d.xlsx"), May=rows))
    assert (values, "leaves out line 2 of" in doubt) == (exactly(CUBES), True)
