"""`distrel init` and `distrel example`."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from distrel.cli.output import show
from distrel.errors import InputError, did_you_mean


def init(
    target: Annotated[
        str, typer.Argument(metavar="TARGET", help="model.py:function, a deck or a case folder.")
    ],
) -> None:
    """Write a commented job.toml here, to start from."""
    from distrel.job.draft import draft_job

    if (job := Path("job.toml")).exists():
        raise InputError(f"{job} exists, and stays as it is. Move it, or work in another folder.")
    text = draft_job(target)
    with job.open("x", encoding="utf-8") as file:
        file.write(text)
    steps = [line.removeprefix("# ") for line in text.partition("\n\n")[0].split("\n")]
    show("\n".join([f"Wrote {job}.", *steps]))


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A job or a cluster profile.")
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="By default ./NAME for a job and . for a profile."),
    ] = None,
) -> None:
    """List the shipped jobs and cluster profiles, or copy one."""
    package = Path(__file__).parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parent
    jobs = {file.parent.name: file for file in sorted(root.glob("jobs/*/job.toml"))}
    profiles = {file.stem: file for file in sorted(root.glob("cluster/*.toml"))}
    if name is None:
        _list("Jobs", jobs)
        _list("Cluster profiles", profiles)
        print("Copy one with: distrel example NAME [DIR]")
    elif job := jobs.get(name.lower()):
        target = folder or Path(job.parent.name)
        files = [f for f in job.parent.rglob("*") if f.is_file() and _is_shipped(f, job.parent)]
        _copy({target / file.relative_to(job.parent): file for file in files})
        show(f"Copied. Run it with: distrel run {shlex.quote(str(target / job.name))}")
    elif profile := profiles.get(name.lower()):
        target = (folder or Path()) / profile.name
        _copy({target: profile})
        show(f"Copied. Edit it, and use it with: --cluster {shlex.quote(str(target))}")
    else:
        hint = did_you_mean(name, [*jobs, *profiles]) or " `distrel example` lists them."
        raise InputError(f"there is no example '{name}'.{hint}")


def _list(title: str, files: dict[str, Path]) -> None:
    print(f"{title}:")
    for name, file in files.items():
        first = file.read_text(encoding="utf-8").partition("\n")[0]
        about = first.lstrip("# ").partition(". ")[0] if first.startswith("#") else ""
        print(f"  {name:17} {about.rstrip('.')}".rstrip())


def _is_shipped(file: Path, folder: Path) -> bool:
    """In a checkout a job's folder may also hold what running it left."""
    return not any(p.endswith(("__pycache__", ".zarr")) for p in file.relative_to(folder).parts)


def _copy(sources: dict[Path, Path]) -> None:
    try:
        for target, source in sources.items():
            if target.exists() and target.read_bytes() != source.read_bytes():
                raise InputError(f"{target} exists, and stays as it is. Give another folder.")
        for target, source in sources.items():
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Give another folder.") from None
