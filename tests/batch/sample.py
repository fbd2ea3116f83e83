"""The scripts of a typical profile."""

from distrel.batch.profile import Profile
from distrel.batch.scripts import Scripts
from distrel.batch.site import Site
from distrel.simulation.settings import ModelSettings

SHAPE = {"jobs": 3, "cores": 8, "memory": "8GiB", "walltime": "26h30m"}


def scripts(folder, kind, name="c.zarr", model=None, **keys):
    profile = Profile(kind=kind, account="p-1", **({"queue": "long"} | SHAPE | keys))
    model = model or {"cores": 2}
    return Scripts(profile, Site(folder / name), ModelSettings(**model), folder)


def directives(script):
    lines = script.splitlines()[1:]
    return {line.partition(" ")[2] for line in lines if line.startswith("#")}
