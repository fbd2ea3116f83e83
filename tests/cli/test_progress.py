import io
from dataclasses import replace

from rich.console import Console
from rich.live import Live

from distrel.campaign.progress import Snapshot
from distrel.cli import progress as display
from distrel.sampling.estimate import Estimate

SNAPSHOT = Snapshot(3, 1200, 1, 4, False, Estimate(2e-3, (1e-3, 3e-3)))
LINE = "round 3, 1,200 calls, 1 failed, 4 running, Pf 2.00e-03, interval 1.00e-03 to 3.00e-03"


def test_the_line_says_what_the_tolerance_would_cost():
    snapshot = replace(SNAPSHOT, estimate=replace(SNAPSHOT.estimate, calls_needed=12_345))
    assert str(snapshot) == f"{LINE}, about 12,000 calls needed"
    short = replace(snapshot, budget=12_345 // 4, tolerance=0.05)
    assert str(short).endswith("calls needed, the budget gives about ±10%")


def test_plain_lines_are_not_repeated(capsys, monkeypatch):
    progress = display.PlainProgress()
    for _ in range(3):
        progress.update(SNAPSHOT)
    monkeypatch.setattr(display, "LINE_SECONDS", -1)
    progress.update(SNAPSHOT)
    progress.scoring(250_000, 1_000_000)
    assert capsys.readouterr().err == f"{LINE}\nscoring 1,000,000 samples: 25%\n"


def test_a_terminal_gets_a_bar_and_no_markup_from_the_model(monkeypatch):
    monkeypatch.setattr(display, "LONG_PASS_SECONDS", -1)
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, width=120, _environ={"TERM": "xterm"})
    with Live(console=console, auto_refresh=False) as live:
        progress = display.LiveProgress(live)
        progress.update(SNAPSHOT)
        progress.warn("[/red]\x1b]0;title")
        progress.scoring(1, 2)
    for text in (LINE, "━", "50%", "[/red]\\x1b]0;title"):
        assert text in screen.getvalue()
