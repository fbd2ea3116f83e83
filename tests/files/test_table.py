import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.errors import InputError
from distrel.files.table import read_table, write_table
from tests.support.workbooks import workbook


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "old runs.csv").write_bytes(text.encode(encoding))
        table = read_table(tmp_path / "old runs.csv", ["load", "höhe"])
        return [table.numbers("load", "N").tolist(), table.numbers("höhe").tolist()]

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "load,höhe\n1250,0.5\n-2,1.125\n",
        "load;höhe\r\n1250;0,5\r\n-2;1,125",
        "load;höhe\n1.250;0,5\n-2;1,125\n",
        "sep=;\nload;höhe\n1250;0.5\n-2;1.125\n",
        'load,höhe\n"1,250",0.5\n-2,1.125\n',
        'load,höhe\n1250,"0,5"\n-2,"1,125"\n',
        "load\thöhe\n1.25D+03\t5e-1\n-2\t1.125\n",
        "The load and höhe of 2024,,\n\nnote,Höhe (m), load [N] \na,0.5,1250\n,,\n\nb,1.125,-2\n",
        "load,höhe\n[N],-\n1250,0.5\n-2,1.125\n",
        "# load höhe\n  1250   0.5\n  -2   1.125\n",
        "load,höhe\n1250,0.5\n# second series\nload,höhe\n-2,1.125,\n",
        "load [N]  höhe [m]\n1250 0.5\n-2 1.125\n",
        "run,load,höhe\n#1,1250,0.5\n#2,-2,1.125\n",
        "run,load,höhe\n1,1250,0.5\n#2,999,0.1\n3,-2,1.125\n",
        "Varied,load,höhe\nrun,load,höhe\n1,1250,0.5\n2,-2,1.125\n",
        # R: write.table, with commas, unquoted, and write.csv2 after read.csv.
        '"load" "höhe"\n"1" 1250 0.5\n"7" -2 1.125\n',
        '"load","höhe"\n"1",1250,0.5\n"2",-2,1.125\n',
        "load\thöhe\nfirst\t1250\t0.5\nsecond\t-2\t1.125\n",
        '"";"load..N.";"höhe"\n"1";1250;0,5\n"2";-2;1,125\n',
        # pandas, MATLAB, OpenFOAM and Fortran.
        ",load,höhe\n0,1250.0,0.5\n1,-2.0,1.125\n",
        "% runs of May\n%load,höhe\n1250,0.5\n% again\n-2,1.125\n",
        "% load höhe\n   1.2500000e+03   5.0000000e-01\n  -2.0000000e+00   1.1250000e+00\n",
        "#load\thöhe\n1250\t0.5\n-2\t1.125\n",
        "load höhe\n1.25+3 5.-001\n-2. 1.125\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    assert read(text, encoding) == [[1250, -2], [0.5, 1.125]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load;höhe\n1.250;2\n", "line 2, column 'load': 1.250 could be 1.25 or 1250"),
        ("load\thöhe\n1,250\t2\n", "1,250 could be 1250 or 1.25"),
        ("load,höhe\n1,5,2,5\n", "line 2 has 4 cells under 2 headings"),
        ("load,höhe\n1,2\n3\n", "line 3 ends before the column 'höhe'"),
        ("load,höhe\n1,2\nTotal,2\n", "line 3, column 'load': 'Total' is not a number"),
        ("load,höhe\n1e999,2\n", "is not a number"),
        ("load,hohe\n1,2\n", "no column 'höhe'. Is it 'hohe'"),
        ("load,höhe,load\n1,2,3\n", "2 columns are named 'load'"),
        ("load,höhe\nkN,m\n1,2\n", "is not in N"),
        ("load [kN],höhe\n1,2\n", "is not in N"),
        ('load,höhe,note\n1,2,"open\n3,4,\n', "a quoted cell never ends"),
        ("load,höhe\n", "no rows"),
        ("load;höhe;part\n1,250;2;1.1\n", "1,250 could be 1250 or 1.25"),
        ("load,höhe,\n1,250,2\n", "line 2 has 3 cells under 2 headings"),
        ("run no load höhe g\n1 10 2 3\n", "blanks cannot show which is missing"),
        ("Forces in kN\nload,höhe\n1,2\n", "is not in N, the job's unit, but in kN"),
        ("load,höhe\n1,5,2\n2,5,3\n", "If it has decimal commas"),
        ("load höhe\n5 1 2\n3 1 2\n", "also one of row labels"),
        ("load,höhe\n1,#####\n", "is not a number"),
        ("1250,0.5\n-2,1.125\n", "may have no header"),
        ("", "no column 'load'"),
        ("PK\3\4\0\0 a spreadsheet's own format", "not text in UTF-8"),
    ],
)
def test_what_is_ambiguous_or_broken_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"old runs.csv: .*{message}"):
        read(text)


def test_a_stray_byte_does_not_spoil_the_rest(tmp_path):
    (tmp_path / "t.csv").write_bytes("höhe,note\n1,".encode() + "µ".encode("cp1252"))
    assert read_table(tmp_path / "t.csv", ["höhe"]).texts("note") == ["µ"]


def test_names_that_differ_only_by_case_are_not_confused(tmp_path):
    (tmp_path / "t.csv").write_text("E\n1\n")
    assert "e" not in read_table(tmp_path / "t.csv", ["E"])


@given(
    values=st.lists(st.floats(allow_infinity=False), min_size=1, max_size=5),
    name=st.text("=+-@'\",;x (é)\x1b", min_size=1, max_size=6).map(str.strip).filter(bool),
)
def test_what_is_written_reads_back_exactly(tmp_path_factory, values, name):
    path = tmp_path_factory.mktemp("table") / "export.csv"
    with path.open("w", encoding="utf-8") as stream:
        write_table(stream, ["point", name], enumerate(np.array(values)))
    np.testing.assert_array_equal(read_table(path, [name]).numbers(name), values)


def test_text_cannot_become_a_formula_and_numbers_stay_numbers():
    stream = io.StringIO()
    write_table(stream, ["=a", "b", "c", "d", "e"], [["+1", " @x", "-y", "\x1b[2J", -1.5]])
    assert list(csv.reader(io.StringIO(stream.getvalue()))) == [
        ["'=a", "b", "c", "d", "e"],
        ["'+1", "' @x", "'-y", "\\x1b[2J", "-1.5"],
    ]


ERRORS = "#DIV/0! #NUM! #VALUE! #NAME? #NV #ZAHL! #¡VALOR! Err:502 NA <NA> Inf -inf ****"


@pytest.mark.parametrize("cell", ERRORS.split())
def test_an_error_cell_has_no_value(read, cell):
    np.testing.assert_array_equal(read(f"höhe;load\n{cell};1\n2;3\n"), [[1, 3], [np.nan, 2]])


@pytest.mark.parametrize(
    "header", ["s[0],s[1]", "s_1,s_2", "s.1,s.2", "s.0.,s.1.", "s_0_,s_1_", "S(1),S(2)"]
)
def test_an_array_is_a_column_for_each_entry(tmp_path, header):
    (tmp_path / "t.csv").write_text(f"x,{header}\n1,2,3\n4,,1e-3\n")
    array = read_table(tmp_path / "t.csv", ["x"]).array("s")
    np.testing.assert_array_equal(array, [[2, 3], [np.nan, 1e-3]])


def test_an_array_with_a_gap_is_refused_and_a_number_is_no_array(tmp_path):
    (tmp_path / "t.csv").write_text("s[0],s[2],t [MPa],t_1,t_2\n1,2,3,4,5\n")
    table = read_table(tmp_path / "t.csv", [])
    assert table.array("t") is None
    with pytest.raises(InputError, match="entry 1 of s"):
        table.array("s")


def test_a_sheet_is_found_by_its_columns_or_by_its_name(tmp_path):
    rows = [[], [None, "Runs"], [None, "x", "y"], [None, 1.234, "0,5"], [], [None, 2, "1,25"]]
    path = workbook(tmp_path / "runs.XLSX", notes=[["Made in", 2024]], May=rows)
    table = read_table(path, ["x", "y"])
    assert [table.numbers(name).tolist() for name in "xy"] == [[1.234, 2], [0.5, 1.25]]
    assert (
        "sheet 'May': 'x', 'y' read from lines 4, 6, with the heading in line 3" in table.account()
    )
    workbook(path, May=rows, June=[["x"], [7]])
    with pytest.raises(InputError, match=r"'May', 'June' could each .* \"runs.XLSX#May\""):
        read_table(path, ["x"])
    assert read_table(f"{path}#May", ["x"]).numbers("x").tolist() == [1.234, 2]
    with pytest.raises(InputError, match=r"no sheet 'Juny'\. Did you mean 'June'"):
        read_table(f"{path}#Juny", ["x"])
    path.write_text("x\n1\n")
    with pytest.raises(InputError, match="this workbook cannot be read"):
        read_table(path, ["x"])
    assert len(read_table(path.rename(tmp_path / "logger.xls"), ["x"])) == 1


def test_the_account_names_every_row_and_column(tmp_path):
    text = "May\nno;x;note\n;[m];\n1;0,5;\n# again\nno;x;note\n2;1,5;ok\n3;2;\n"
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv", ["x"])
    table.numbers("x")
    assert table.account().partition("t.csv: ")[2] == (
        "'x [m]' read from lines 4, 7 to 8, with the heading in lines 2 to 3 and decimal commas. "
        "Left out: the columns 'no', 'note'; line 1 (above the table); line 5 (comments); line 6 "
        "(the heading again)."
    )


def test_a_long_table_is_refused_before_it_is_read(tmp_path):
    (tmp_path / "t.csv").write_bytes(b"x\n" + b"1\n" * 2000 + b"\0 not even text")
    with pytest.raises(InputError, match="more than the limit of 500 rows"):
        read_table(tmp_path / "t.csv", ["x"], most=500)
    for source in ({"x": range(6)}, workbook(tmp_path / "t.xlsx", a=[["x"], *[[1]] * 6])):
        assert len(read_table(source, ["x"], most=6)) == 6
        with pytest.raises(InputError, match="more than the limit of 5 rows"):
            read_table(source, ["x"], most=5)
