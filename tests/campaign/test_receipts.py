import numpy as np
import pytest

import distrel
from distrel.execution.receipts import ReceiptBox
from distrel.simulation.outcome import Failure, Outcome
from distrel.storage.campaign import Writer
from distrel.storage.durable import WriteError
from tests.support.campaigns import calls_made

X = np.array([[1.0, 2.0], [3.0, 4.0]])
OUTCOME = Outcome(
    5, ("a",), np.array([[0.1], [np.nan]]), {1: Failure("nan", "é\n")}, 2, "w", 1.0, 2.0
)


def test_a_receipt_counts_only_intact_and_for_its_points_and_model(tmp_path):
    box = ReceiptBox(tmp_path, {"model.py": "1"})
    box.leave(X, OUTCOME)
    np.testing.assert_equal(vars(box.find(5, X)), vars(OUTCOME))
    assert box.find(5, X + 1e-15) is None
    assert ReceiptBox(tmp_path, {"model.py": "2"}).find(5, X) is None
    (tmp_path / "5").write_bytes((tmp_path / "5").read_bytes()[:-1] + b"\1")
    assert box.find(5, X) is None


def test_a_worker_that_cannot_reach_the_campaign_leaves_nothing(tmp_path):
    ReceiptBox(tmp_path / "c.zarr" / "receipts", {}).leave(X, OUTCOME)
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("walk")
def test_a_result_that_the_controller_could_not_record_is_collected(job, tmp_path, monkeypatch):
    def full(self, records):
        raise WriteError("the disk is full")

    with monkeypatch.context() as patch, pytest.raises(WriteError):
        patch.setattr(Writer, "record", full)
        distrel.run(job, workers=1)
    first = calls_made(tmp_path)[0]
    assert distrel.open_campaign("bar.zarr").result.calls == 0
    result = distrel.resume("bar.zarr", workers=0)
    assert calls_made(tmp_path).count(first) == 1
    assert result == distrel.run(job, "smooth.zarr", workers=0)
