import pytest


@pytest.fixture
def estimates_only(monkeypatch):
    """Regions and sensitivities have tests of their own, and would take most of the time."""
    monkeypatch.setattr("distrel.methods.published.base.described", lambda estimate, *_: estimate)
