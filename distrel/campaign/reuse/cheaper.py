"""Which model a campaign in `[method] reuse` serves: each goes to the one that it ran."""

from pathlib import Path

from distrel.job.job import Job
from distrel.results.view import CHEAPER
from distrel.storage.campaign import Store, is_campaign


def sources_of_cheaper(job: Job, name: str) -> list[Path]:
    """Those that ran this cheaper model, as their own or beside it."""
    inner = [each for path in job.method.reuse for each in sorted(path.glob(f"{CHEAPER}/[!.]*"))]
    return [path for path in (*job.method.reuse, *inner) if _ran(path, job.cheaper[name])]


def sources_of_real(job: Job) -> list[Path]:
    cheaper = job.cheaper.values()
    return [path for path in job.method.reuse if not any(_ran(path, each) for each in cheaper)]


def _ran(path: Path, job: Job) -> bool:
    return is_campaign(path) and Store(path).header.model == job.model.fingerprint
