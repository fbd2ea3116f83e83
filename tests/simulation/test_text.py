"""Numbers on their way into a solver's input and out of its output."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.errors import InputError
from distrel.simulation.outcome import AttemptFailed
from distrel.simulation.printed import parse_number
from distrel.simulation.settings import Output
from distrel.simulation.solver import templates
from distrel.simulation.solver.readout import find_numbers

numbers = st.floats(-1e300, 1e300, allow_subnormal=False)


@given(numbers)
def test_the_default_format_fits_a_fortran_field_and_keeps_13_digits(value):
    text = templates.render("{{ a }}", {"a": value})
    assert len(text) <= 20
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


def test_formats_and_the_solvers_own_braces():
    template = '{{a:.2f}} {{ a : %8.1e }} {{ n:d }} {{ cores }} {"a":{{ a:g }}} {{1e3, 2}}'
    text = templates.render(template, {"a": 1.5, "n": 12.0, "cores": 4})
    assert text == '1.50  1.5e+00 12 4 {"a":1.5} {{1e3, 2}}'


@pytest.mark.parametrize("text", ["{{ b }}", "{{ 2*a }}", "{{ a:d }}", "{{ a:.99999f }}", "{{ a }"])
def test_a_placeholder_that_cannot_be_filled_is_refused(text):
    with pytest.raises(InputError, match="line 1"):
        templates.check(text, {"a": 0.5})


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.0D-03", 1e-3), ("1.0-103", 1e-103), ("-.25+101", -2.5e100), (" 7. ", 7), ("2q2", 200)],
)
def test_fortran_numbers(text, value):
    assert parse_number(text) == value


@given(numbers)
def test_any_printed_number_reads_back(value):
    assert parse_number(repr(value)) == parse_number(f"{value:.17E}".replace("E", "D")) == value


@pytest.mark.parametrize("text", ["****", "NaN", "-Infinity", "-nan(ind)", "1.#QNAN"])
def test_overflow_is_no_number(text):
    assert math.isnan(parse_number(text))


@pytest.mark.parametrize("text", ["", "1,5", "1_000", "1.0E", "1.0E-", "2-1", "1.0E+00-2.0E+00"])
def test_half_a_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


def test_the_last_match_is_taken_unless_the_first_is_asked_for():
    text, regex = "tip 1\ntip 2\nno tip 3\n", r"^tip (\S+)"
    assert find_numbers(text, "tip", Output(regex=regex)) == 2
    assert find_numbers(text, "tip", Output(regex=regex, match="first")) == 1


@pytest.mark.parametrize(
    ("text", "regex", "lost"),
    [
        ("tip 1.5D-03", r"tip ([\d.]+)", "exponent"),
        ("tip 1.5-103", r"tip ([\d.]+)", "exponent"),
        ("tip 1.5-3", r"tip ([\d.]+)", "exponent"),
        ("tip 12.5", r"tip (\d+)", "decimals"),
        ("tip 2.2meg", r"tip ([\d.]+)", "scale factor"),
        ("tip = -1.5", r"tip.*?([\d.]+)", "sign"),
        ("tip = 123.5", r"tip.*(\d+\.\d+)", "first digits"),
    ],
)
def test_a_pattern_that_takes_a_part_of_the_number_is_caught(text, regex, lost):
    with pytest.raises(AttemptFailed, match=f"cuts the {lost}"):
        find_numbers(text, "tip", Output(regex=regex))


@pytest.mark.parametrize(
    ("text", "regex", "value"),
    [
        ("tip -1.5", r"tip -?([\d.]+)", 1.5),
        ("tip 1.5mm", r"tip ([\d.]+)", 1.5),
        ("tip 1.5k", r"tip ([\d.]+)k", 1.5),
        ("tip 2.", r"tip (\d+)", 2),
        ("node 7-1.5", r"node 7(\S+)", -1.5),
        (" 1.0000E+00-2.5000E+00-3.0000E+00", r"^.{11}(.{11})", -2.5),
        ("      1.25       2.5", r"^.{10}(.{10})", 2.5),
    ],
)
def test_a_pattern_that_leaves_something_out_on_purpose_is_obeyed(text, regex, value):
    assert find_numbers(text, "tip", Output(regex=regex)) == value


@pytest.mark.parametrize(
    ("text", "notation", "value"),
    [
        ("-1.2345-7", "plain", -1.2345e-7),
        ("7.+12", "plain", 7e12),
        ("0.1234E 03", "plain", 123.4),
        ("(1.5e-05", "plain", 1.5e-5),
        ("101325;", "plain", 101325),
        ("−2.5,", "plain", -2.5),
        ("1.5m", "spice", 1.5e-3),
        ("2.2MEG", "spice", 2.2e6),
        ("10µF", "spice", 1e-5),
        ("3.3V", "spice", 3.3),
        ("1.5e-3ms", "spice", 1.5e-6),
        ("-1,25E+01", "decimal-comma", -12.5),
    ],
)
def test_numbers_of_other_solvers(text, notation, value):
    assert parse_number(text, notation) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(("text", "fix"), [("1.5m", "spice"), ("1,5", "decimal-comma")])
def test_a_number_with_two_readings_names_the_setting(text, fix):
    with pytest.raises(ValueError, match=f'numbers = "{fix}"'):
        parse_number(text)


@pytest.mark.parametrize(
    ("first", "later", "in_its_unit", "scaled"),
    [
        ("250MPa", "950kPa", [250, None], [250e6, 950e3]),
        ("950k", "1.05M", [950, None], [950e3, 1.05e6]),
        ("950kHz", "1.05MHz", [950, None], [950e3, 1.05e6]),
        ("12mm", "13mm", [12, 13], [0.012, 0.013]),
        ("3kN", "950N", [3, None], [3000, 950]),
        ("2kPa", "950Pa", [2, None], [2000, 950]),
        ("1.5meg", "2k", [1.5, None], [1.5e6, 2000]),
        ("9psi", "8psi", [9, 8], None),
    ],
)
def test_every_hint_on_a_suffix_leads_to_the_right_number_or_to_a_refusal(
    first, later, in_its_unit, scaled
):
    def read(text, regex=r"y (\S+)", **keys):
        try:
            return find_numbers(f"y {text}\n", "y", Output(regex=regex, **keys))[0]
        except AttemptFailed as failed:
            return failed.failure.message

    hint = read(first)
    pattern = "y " + re.search(r"end the pattern with (\(\\S\+\)\w+)", hint)[1]
    for text, value in zip((first, later), in_its_unit, strict=True):
        assert read(text, pattern) == value or (
            value is None and isinstance(read(text, pattern), str)
        )
    notations = re.findall(r'numbers = "(\w+)"', hint)
    assert bool(notations) == bool(scaled)
    for notation in notations:
        assert read(first, numbers=notation) == pytest.approx(scaled[0])
        if isinstance(found := read(later, numbers=notation), str):
            found = read(later, numbers="si" if '"si"' in found else notation)
        assert isinstance(found, str) or found == pytest.approx(scaled[1])


@pytest.mark.parametrize(
    "row", ["1.0E+00-2.5E-01 3.0E+00", "(1 -0.25 3)", "1.,-2.5-1,3.", "\n1\n-.25\n3\n"]
)
def test_one_match_may_hold_a_row_of_numbers(row):
    output = Output(regex=r"U:([^;]*);", match="all")
    assert find_numbers(f"U:{row};", "u", output).tolist() == [1, -0.25, 3]


@pytest.mark.parametrize(
    ("regex", "slip"),
    [
        (r"stres (\S+)", True),
        (r"^\s*Stress\s+(\S+)", True),
        (r"tip2 (\S+)", False),
        (r"^converged (\S+)", False),
        (r"stress = (\S+)", False),
    ],
)
def test_a_misspelt_pattern_is_told_from_a_run_that_printed_no_result(regex, slip):
    with pytest.raises(AttemptFailed) as failed:
        find_numbers("stress 1\ntip1 2\nunconverged 3\n", "y", Output(regex=regex))
    assert failed.value.failure.misspelt == slip


@pytest.mark.parametrize(
    ("layout", "value", "text"),
    [
        ("fit8", 104722.349, "104722.3"),
        ("fit8", -0.09876543, "-.098765"),
        ("fit8", 2.1e11, "  2.1e11"),
        ("fit8", 12345678901, "12.346e9"),
        ("fit8", 3, "      3."),
        ("fit8", 0, "      0."),
        ("nastran8", -1.23456e-7, "-1.235-7"),
        ("8.2f", 104722.349, "104722.3"),
        ("8.2f", 4722.349, " 4722.35"),
        ("3.1f", 4722.349, "4722.3"),
        ("3d", 1234, "1234"),
    ],
)
def test_a_field_holds_the_most_digits_that_fit(layout, value, text):
    assert templates.render(f"{{{{ a:{layout} }}}}", {"a": value}) == text


@given(st.floats(-1e30, 1e30), st.integers(8, 24), st.sampled_from(["fit", "nastran"]))
def test_no_plain_format_of_that_width_is_nearer(value, width, kind):
    text = templates.render(f"{{{{ a:{kind}{width} }}}}", {"a": value})
    rivals = [f"{value:#.{digits}{form}}" for digits in range(width) for form in "ef"]
    best = min(abs(float(rival) - value) for rival in rivals if len(rival) <= width)
    assert (len(text), "." in text) == (width, True)
    assert abs(parse_number(text) - value) <= best
