import pytest

from distrel.batch.profile import Layout, Profile, lay_out
from distrel.errors import InputError
from distrel.simulation.settings import ModelSettings
from tests.batch.sample import SHAPE


def layout(model, **keys):
    """On nodes of 8 cores."""
    return lay_out(Profile(**{"kind": "slurm", **SHAPE, **keys}), ModelSettings(**model))


@pytest.mark.parametrize(
    ("model", "keys", "expected"),
    [
        ({"cores": 3}, {}, Layout(groups=1, span=1, workers=2, ranks=1)),
        ({"ranks": 2, "cores": 2}, {"nodes": 3}, Layout(groups=3, span=1, workers=2, ranks=4)),
        ({"ranks": 11}, {"nodes": 4}, Layout(groups=2, span=2, workers=1, ranks=6)),
        ({"gpus": 2}, {"gpus": 4}, Layout(groups=1, span=1, workers=2, ranks=1)),
        ({"ranks": 2, "gpus": 8}, {"nodes": 2, "gpus": 4}, Layout(1, span=2, workers=1, ranks=1)),
    ],
)
def test_a_job_holds_as_many_simulations_as_its_cores_and_gpus_allow(model, keys, expected):
    assert layout(model, **keys) == expected


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"cores": 16}, {"nodes": 2}, "one simulation needs 16"),
        ({"ranks": 9}, {}, "Raise this one or nodes"),
        ({"gpus": 1}, {}, "gpus: is missing"),
        ({"gpus": 4}, {"gpus": 2, "nodes": 2}, "a node has 2, but one simulation needs 4"),
        ({"ranks": 8}, {"kind": "pbs", "nodes": 2}, "Give nodes = 1, and raise jobs"),
    ],
)
def test_a_job_must_hold_one_simulation(model, keys, message):
    with pytest.raises(InputError, match=message):
        layout(model, **keys)
