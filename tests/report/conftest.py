import pytest

import distrel
from distrel.cli.main import main


@pytest.fixture(scope="module")
def report_of(tmp_path_factory):
    """Runs a job, and gives its result and the path of its report."""

    def report_of(job, *overrides, before=lambda campaign: None):
        campaign = tmp_path_factory.mktemp("report") / "c.zarr"
        result = distrel.run(job, campaign, workers=0, overrides=overrides)
        before(campaign)
        page = campaign.with_name("the report.html")
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["report", str(campaign), "--output", str(page)])
        return result, page

    return report_of
