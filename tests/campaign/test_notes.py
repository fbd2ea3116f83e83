"""Whatever `check` notes about a job reaches the result and the report."""

from dataclasses import replace
from pathlib import Path

import pytest

import distrel
from distrel.storage.campaign import Store, lock_for_writing
from tests.support.commands import invoke

JOB = """\
seed = 1
[variables]
days = 200
load = { distribution = "normal", mean = 10, std = 1 }
[model]
command = ["awk", "BEGIN { print {{ load }} + {{ days:d }} / 100 }"]
outputs.strain = { regex = '(\\S+)' }
[limit_states]
creep = "15 - strain"
[method]
name = "form"
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(old="", new="", **options):
        Path("job.toml").write_text(JOB.replace(old, new))
        return distrel.run("job.toml", "c.zarr", workers=0, **options)

    return run


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("days:d", "days", "write {{ days:d }}"),
        ("std = 1", "std = 3", "below zero with probability 0.00043"),
        ("days = 200", "days = 200\nspare = 3", "spare has no effect"),
        ("15 - strain", "strain - 15", "check the signs"),
    ],
)
def test_check_the_result_and_the_report_say_the_same(run, capsys, old, new, words):
    (warning,) = run(old, new).warnings[1:]  # The first is FORM's own.
    invoke(capsys, "report", "c.zarr", "--output", "report.html")
    shown = warning, invoke(capsys, "check", "job.toml")[2], Path("report.html").read_text()
    assert [words in text for text in shown] == [True] * 3


@pytest.mark.parametrize("mended", ["days:d", "days:.12e"])
def test_a_note_goes_when_its_advice_is_followed(run, mended):
    assert len(run("days:d", "days").warnings) == 2
    assert "days" not in " ".join(run("days:d", mended, accept_changes=True).warnings)


def test_notes_without_codes_stay_readable_and_are_not_doubled(run):
    first = run("days:d", "days").warnings
    with lock_for_writing(Path("c.zarr").resolve()) as writer:
        notes = [*writer.header.notes, "An old note."]
        writer.set_header(replace(writer.header, notes=notes, note_codes={}))
    assert "note_codes" not in Path("c.zarr/zarr.json").read_text()
    assert run("days:d", "days").warnings == (*first, "An old note.")
    assert [n["code"] for n in Store(Path("c.zarr")).header.note_codes.values()] == ["whole_number"]
