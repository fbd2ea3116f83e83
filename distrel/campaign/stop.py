"""`distrel stop`: end a campaign from any process that can reach its folder."""

import time
from pathlib import Path

from distrel.batch.controller_job import withdraw
from distrel.errors import DistrelError
from distrel.results.view import VERIFICATION
from distrel.storage.campaign import Activity, Control, is_campaign

PATIENCE_SECONDS = 300.0


def stop_campaign(path: Path) -> bool:
    """Returns once nothing runs or is queued any more, with whether anything was."""
    control = Control(path)
    checks = [check for check in path.glob(f"{VERIFICATION}*") if is_campaign(check)]
    verifying = any([*map(stop_campaign, checks)])
    # The request stays on disk, for a queued controller that starts just now. A resume clears it.
    control.request_stop()
    live = control.lock.holder() is not None
    give_up = time.monotonic() + PATIENCE_SECONDS
    while holder := control.lock.holder():
        if time.monotonic() > give_up:
            raise DistrelError(
                f"{path}: process {holder.pid} on {holder.host} is still busy. It has been asked "
                "to stop, and will when its present step ends. Killing it loses nothing recorded."
            )
        # A controller that was just starting may have taken the request for an old one.
        control.request_stop()
        time.sleep(0.1)
    withdrawn = withdraw(path)
    if withdrawn and not live and control.activity().state != "converged":
        control.lock.acquire()
        try:
            control.announce(Activity("stopped", "stopped"))
        finally:
            control.lock.release()
    return live or withdrawn or verifying
