"""What a campaign has spent on its cheaper models."""

from contextlib import suppress

from distrel.arrays import Json
from distrel.errors import DistrelError
from distrel.storage.campaign import Store

CHEAPER = "cheaper"
"""The folder that holds a campaign for each, and the method in their headers."""


def read_cost(store: Store, calls: int, known: Json) -> Json:
    """The result's `cost` and `cheaper`. `known` is what the method last said of each model."""
    entries: Json = {}
    for name in store.header.job["tables"].get(CHEAPER, ()):
        entries[name] = {"calls": 0, "cost": None, "correlation": None} | known.get(name, {})
        with suppress(DistrelError):  # It has not begun, or is damaged. The result stands.
            entries[name]["calls"] = Store(store.path / CHEAPER / name).count_calls()[0]
    cost = calls + sum(entry["calls"] * (entry["cost"] or 0.0) for entry in entries.values())
    return {"cost": cost, CHEAPER: entries or None}
