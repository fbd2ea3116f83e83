"""A server of campaigns' pages, for a machine that others log in to as well.

It listens on loopback, and answers only a request that has its token and names a loopback host.
The token stays in the address, since a browser would send a cookie to every port of the host.
An address selects a campaign by its number, and never names a file.
"""

import asyncio
import re
import secrets
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler

from distrel.batch.site import Site
from distrel.errors import DistrelError, InputError
from distrel.report.wording import fill
from distrel.results.view import Campaign
from distrel.storage.durable import DamageError

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
"""With any port, as the near end of a tunnel has its own."""
_SHARE_OF_A_CORE = 0.025
"""A page is kept for so long that making it takes no more, however many watch it."""
_LARGEST_REQUEST = 2**16
_LATEST_RUNS, _LATEST_FAILURES, _LATEST_ROUNDS = 64, 10, 10


class Pages:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self.token = secrets.token_urlsafe(24)
        self.drawing = ThreadPoolExecutor(1)
        """Reports take seconds, which must not hold up the live pages."""
        self._kept: dict[int | None, tuple[float, str]] = {}

    def live(self, number: int | None) -> str:
        """Of one campaign, or the list of all. It needs neither SciPy nor Matplotlib."""
        if number not in self._kept or self._kept[number][0] < time.monotonic():
            began, listed = time.thread_time(), number is None and len(self.paths) > 1
            page = self.listing(map(_or_its_error, self.paths)) if listed else self._of(number or 0)
            # The first time includes compiling the templates.
            cost = time.thread_time() - began if number in self._kept else 0
            self._kept[number] = time.monotonic() + cost / _SHARE_OF_A_CORE, page
        return self._kept[number][1]

    def listing(self, campaigns: Iterable[Campaign | str]) -> str:
        return fill("overview.html", campaigns=campaigns, token=self.token)

    def _of(self, number: int) -> str:
        campaign = Campaign(self.paths[number], ask_queue=False)
        return fill(
            "live.html",
            campaign=campaign,
            pace=seconds_per_call(campaign),
            runs=campaign.latest(max(_LATEST_RUNS, 2 * campaign.running)),
            crashes=campaign.latest(_LATEST_FAILURES, failed=True),
            jobs=Site(campaign.path).read("workers"),
            token=self.token,
            alone=len(self.paths) == 1,
        )

    def report(self, number: int) -> str:
        from distrel.report.page import render

        return render(Campaign(self.paths[number], ask_queue=False))


def _or_its_error(path: Path) -> Campaign | str:
    try:
        campaign = Campaign(path, ask_queue=False)
        campaign.status()  # Damage shows only when the result is read.
    except DistrelError as error:
        return str(error)
    return campaign


def seconds_per_call(campaign: Campaign) -> float | None:
    """By the clock, with all workers at work. The median leaves out a pause before a resume."""
    rounds = campaign.rounds()
    rising = np.unique(rounds["calls"], return_index=True)[1][-_LATEST_ROUNDS - 1 :]
    paces = np.diff(rounds["time"][rising]) / np.diff(rounds["calls"][rising])
    return float(np.median(paces[paces > 0])) if (paces > 0).any() else None


class Handler(RequestHandler):
    def initialize(self, pages: Pages) -> None:
        self.pages = pages

    def prepare(self) -> None:
        token = self.request.query_arguments.get("token", [b""])[-1]
        known = secrets.compare_digest(token, self.pages.token.encode())
        if not (known and _LOOPBACK.fullmatch(self.request.headers.get("Host", ""))):
            raise HTTPError(403)

    async def get(self, path: str) -> None:
        route = re.fullmatch(r"/(?:([0-9]{1,6})/)?(report)?", path)
        if not route or int(route[1] or 0) >= len(self.pages.paths):
            raise HTTPError(404)
        number = int(route[1]) if route[1] else None
        try:
            if route[2]:
                report = self.pages.drawing.submit(self.pages.report, number or 0)
                self.write(await asyncio.wrap_future(report))
            else:
                self.write(self.pages.live(number))
        except (DistrelError, OSError) as error:
            self.write(self.pages.listing([str(error)]))

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Frame-Options", "DENY")
        self.clear_header("Server")

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        """A refusal has no body."""


async def serve(paths: Sequence[Path], port: int, announce: Callable[[int, str], None]) -> None:
    """Until cancelled. `announce` gets the port and the token, as soon as the server listens."""
    pages = Pages(paths)
    for path in paths:
        with suppress(DamageError):  # Its page says so. A wrong path is better told at once.
            Campaign(path, ask_queue=False)
    try:
        sockets = bind_sockets(port, "127.0.0.1")
    except OSError as error:
        raise InputError(f"--port {port}: {error.strerror}. Give another, or none.") from None
    # Tornado's own log of requests would hold the token.
    application = Application([("(.*)", Handler, {"pages": pages})], log_function=lambda _: None)
    HTTPServer(application, max_buffer_size=_LARGEST_REQUEST).add_sockets(sockets)
    announce(sockets[0].getsockname()[1], pages.token)
    await asyncio.Event().wait()
