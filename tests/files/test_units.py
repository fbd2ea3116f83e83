import pytest

from distrel.files.units import other_size, same_unit


@pytest.mark.parametrize(
    "pair", ["MPa N/mm²", "N/mm^2 mpa", "kPa kN/m2", "kNm kN·m", "µm um", "h Hours", "pcs PCS"]
)
def test_one_unit_in_two_spellings(pair):
    assert same_unit(*pair.split())
    assert not other_size(*pair.split())


@pytest.mark.parametrize(
    "pair", ["N kN", "MN mN", "MPa psi", "m/s km/h", "mm in", "s ms", "N kips"]
)
def test_two_sizes_of_one_kind(pair):
    assert other_size(*pair.split())


@pytest.mark.parametrize("pair", ["N m", "kN load", "°C °F"])
def test_units_that_are_merely_unlike(pair):
    assert not (same_unit(*pair.split()) or other_size(*pair.split()))
