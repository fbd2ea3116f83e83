"""A campaign's verification, which is a campaign of its own inside its folder."""

import json
import zlib
from contextlib import suppress
from pathlib import Path

from distrel.arrays import Json
from distrel.errors import DistrelError
from distrel.storage.campaign import Store, is_campaign

VERIFICATION = "verification"
"""Its folder, and the method in its header."""


def verification_path(store: Store) -> Path:
    """The Pf of a sweep or a design is at some constants, and other values get another folder."""
    design, tables = json.loads(store.marker.estimate).get("design"), store.header.job["tables"]
    at = design["values"] if design else [tables["variables"][n] for n in tables.get("sweep", ())]
    return store.path / (VERIFICATION + f"-{zlib.crc32(json.dumps(at).encode()):08x}" * bool(at))


def read_verification(store: Store, interval: tuple[float, float] | None) -> Json | None:
    """It `agrees` if its interval overlaps this one, which is the campaign's as it stands now."""
    found = None
    with suppress(DistrelError):  # Damage there must not hide the campaign's own result.
        if is_campaign(path := verification_path(store)):
            found = json.loads(Store(path).marker.estimate).get(VERIFICATION)
    if not found:
        return None
    (lower, upper), (least, most) = found["interval"], interval or (0.0, 1.0)
    return {**found, "agrees": lower <= most and least <= upper}
