"""A server of campaigns' pages, for a machine that others log in to as well.

It listens on loopback, and answers only a request that has its token and names a loopback host.
The token stays in the address, since a browser would send a cookie to every port of the host.
An address selects a campaign by its number, and never names a file.
"""

import asyncio
import re
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler

from distrel.errors import DistrelError, InputError
from distrel.report import live
from distrel.report.wording import fill
from distrel.results.view import Campaign

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
"""With any port, as the near end of a tunnel has its own."""
_SHARE_OF_A_CORE = 0.025
"""A page is kept for so long that making it takes no more, however many watch it."""
_LARGEST_REQUEST = 2**16


class Pages:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self.token = secrets.token_urlsafe(24)
        self.drawing = ThreadPoolExecutor(1)
        """Reports take seconds, which must not hold up the live pages."""
        self._kept: dict[int | None, tuple[float, str]] = {}

    def live(self, number: int | None) -> str:
        """Of one campaign, or the list of all."""
        if number not in self._kept or self._kept[number][0] < time.monotonic():
            began, alone = time.thread_time(), len(self.paths) == 1
            if number is None and not alone:
                page = live.overview(self.paths, self.token)
            else:
                campaign = Campaign(self.paths[number or 0], ask_queue=False)
                page = live.progress(campaign, self.token, alone)
            # The first time includes compiling the templates.
            cost = time.thread_time() - began if number in self._kept else 0
            self._kept[number] = time.monotonic() + cost / _SHARE_OF_A_CORE, page
        return self._kept[number][1]

    def report(self, number: int) -> str:
        from distrel.report.page import render

        return render(Campaign(self.paths[number], ask_queue=False))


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
            self.write(fill("overview.html", campaigns=[str(error)], token=self.pages.token))

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Frame-Options", "DENY")
        self.clear_header("Server")

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        """A refusal has no body."""


async def serve(paths: Sequence[Path], port: int, announce: Callable[[int, str], None]) -> None:
    """Until cancelled. `announce` gets the port and the token, as soon as the server listens."""
    try:
        sockets = bind_sockets(port, "127.0.0.1")
    except OSError as error:
        raise InputError(f"--port {port}: {error.strerror}. Give another, or none.") from None
    pages = Pages(paths)
    # Tornado's own log of requests would hold the token.
    application = Application([("(.*)", Handler, {"pages": pages})], log_function=lambda _: None)
    HTTPServer(application, max_buffer_size=_LARGEST_REQUEST).add_sockets(sockets)
    announce(sockets[0].getsockname()[1], pages.token)
    await asyncio.Event().wait()
