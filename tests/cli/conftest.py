from tests.campaign.conftest import job, walk

__all__ = ["job", "walk"]
