"""The report as Chromium shows and prints it."""

import re

import pytest

import distrel
from benchmarks.shipped import JOBS
from tests.support.browser import open_browser

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def browser():
    with open_browser() as browser:
        yield browser


# The two real simulations are stopped early, to keep the tests short.
@pytest.mark.parametrize(
    ("name", "max_calls"), [("four-branch-6", 200), ("gear", 20), ("truss-25", 28)]
)
@pytest.mark.slow
def test_it_shows_the_result_offline_and_prints(browser, report_of, name, max_calls):
    result, page = report_of(JOBS / name, "method.batch=8", f"method.max_calls={max_calls}")
    browser.open(page)
    mantissa, exponent = browser.each("#pf")[0].replace("−", "-").split("\xa0×\xa010")
    assert float(f"{mantissa}e{exponent}") == pytest.approx(result.pf, rel=5e-3)
    assert browser.each("#beta, .verdict strong") == [result.summary, f"{result.beta:.2f}"]
    assert bool(browser.each(".doubtful")) == (not result.converged or bool(result.warnings))
    assert browser.each(".verdict", "e.getBoundingClientRect().bottom < innerHeight") == [True]
    assert len(browser.each("#regions td strong")) == len(result.regions) > 0
    assert len(browser.each("#sensitivity tbody tr")) == len(result.regions[0]["design_point"])
    assert browser.each("svg[role]", "e.clientHeight > 80 && e.getBBox().width > 100") == [True] * 5
    ids = browser.each("[id]", "e.id")
    assert len(ids) == len(set(ids))
    assert not re.search("https?:", page.read_text())
    assert browser.complaints() == []
    assert 3 <= len(re.findall(rb"/Type /Page\b", browser.pdf())) <= 9

    browser.open(page, width=375)
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_names_and_messages_stay_text(browser, report_of):
    text = "</title></svg><img src=x>$\\q$"

    def model(**x):
        if x["y"] < -1:
            raise RuntimeError(f"{text}\x1b[2J")
        return {text: 2 - x[text]}

    normal = {"distribution": "normal", "mean": 0, "std": 1, "unit": text}
    words = [f"report.{key}='{text}'" for key in ("author", "project", "description")]
    words += [f"units={{'{text}' = '{text}', '<img>' = ''}}"]
    job = distrel.Job({text: normal, "y": normal}, model, name=text, seed=1)
    result, page = report_of(job, "method.max_calls=16", "method.batch=4", *words)
    browser.open(page)
    assert browser.each("img, script") == []
    assert browser.each("h1, #shares tbody th") == [text, f"{text} ({text})"]
    assert f"{text} ({text})" in browser.each("#limit-state text", "e.textContent")
    causes = browser.each("#failures .cause")
    assert causes == [f"exception: RuntimeError: {text}\\x1b[2J"] * result.failed_calls
    assert result.failed_calls > 0
    assert browser.complaints() == []
