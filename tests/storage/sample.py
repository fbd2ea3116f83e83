"""A small campaign whose every number follows from the point's index."""

import numpy as np

from distrel.storage.campaign import Header, create
from distrel.storage.evaluations import Names, Records, Status
from distrel.storage.rounds import Round

NAMES = Names(("a", "Ø"), ("stress",), ("yield", "buckle"), ((0,), (1,)))


def new_campaign(path, chunk_rows=4):
    header = Header("sample", "mc", 1, {}, {}, {}, chunk_rows, 0.0, {})
    create(path, header, Names(NAMES.variables))
    return path


def rows(points):
    """Every third point fails."""
    point = np.asarray(points, int)
    failed = point % 3 == 2
    value = np.where(failed, np.nan, point + 0.1)[:, None]
    return Records(
        point=point,
        round=np.ones(len(point), int),
        status=np.where(failed, Status.FAILED, Status.OK),
        u=point[:, None] * np.array([1.0, -1.0]),
        x=point[:, None] * np.array([10.0, 20.0]),
        outputs=value,
        g=np.hstack([-value, 2 * value]),
        cause=np.array([f"nan: é{i}" if i % 3 == 2 else "" for i in point], object),
        worker=np.array([f"w{i}" for i in point], object),
        attempts=point % 2 + 1,
        started=point + 100.0,
        ended=point + 101.0,
        seed=0 * point,
    )


def propose(writer, count):
    start = writer.marker.points
    new = rows(range(start, start + count))
    entry = Round(count, start, 0.5, 0.25, 0.75, np.nan, 0.0, 1.0)
    writer.propose(new.u, new.x, entry, f'{{"points":{start + count}}}', "{}")


def assert_true_to_index(records):
    expected = rows(records.point)
    for name in ("status", "u", "x", "outputs", "g", "cause", "worker", "attempts", "ended"):
        np.testing.assert_array_equal(getattr(records, name), getattr(expected, name), name)
