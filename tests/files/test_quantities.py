import pytest

from distrel.files.settings import parse_count, parse_duration, parse_size


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_count, 1e6, 1_000_000),
        (parse_count, "1e3", 1000),
        (parse_count, 2**62 + 1, 2**62 + 1),
        (parse_duration, 1.5, 1.5),
        (parse_duration, "1 H 30 min", 5400),
        (parse_duration, "2-04:00:01", 187_201),
        (parse_duration, "250ms", 0.25),
        (parse_size, "32GB", 32 * 10**9),
        (parse_size, "1.5 MiB", 1_572_864),
        (parse_size, 1e9, 10**9),
    ],
)
def test_usual_spellings(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("parse", [parse_count, parse_duration, parse_size])
@pytest.mark.parametrize("value", [True, "", "ten", float("inf"), "1,5", "3 parsecs", [1]])
def test_nonsense_is_refused(parse, value):
    with pytest.raises(ValueError, match="must be"):
        parse(value)
