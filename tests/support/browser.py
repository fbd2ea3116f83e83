"""Headless Chromium, through as much of the WebDriver protocol as the tests use."""

import base64
import json
import re
import subprocess
import urllib.request
from contextlib import contextmanager

from tests.support.programs import require

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _post(url, body):
    with _DIRECT.open(url, json.dumps(body).encode(), timeout=120) as reply:
        return json.load(reply)["value"]


class Browser:
    def __init__(self, session):
        self._session = session

    def open(self, page, width=1100):
        """A path or an address. A window cannot be as narrow as a phone, so that is emulated."""
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self._devtools("Emulation.setDeviceMetricsOverride", screen)
        _post(f"{self._session}/url", {"url": page if isinstance(page, str) else page.as_uri()})

    def screenshot(self):
        """The whole page, as PNG."""
        page = self._devtools("Page.getLayoutMetrics", {})["cssContentSize"]
        wanted = {"captureBeyondViewport": True, "clip": {**page, "scale": 1}}
        return base64.b64decode(self._devtools("Page.captureScreenshot", wanted)["data"])

    def _devtools(self, command, parameters):
        return _post(f"{self._session}/goog/cdp/execute", {"cmd": command, "params": parameters})

    def evaluate(self, expression):
        return _post(
            f"{self._session}/execute/sync", {"script": f"return {expression}", "args": []}
        )

    def each(self, selector, expression="e.innerText"):
        """A JavaScript expression's value for each element `e` that matches."""
        return self.evaluate(f"[...document.querySelectorAll({selector!r})].map(e => {expression})")

    def complaints(self):
        """What the console got since the last call, such as a request that was blocked."""
        return _post(f"{self._session}/se/log", {"type": "browser"})

    def pdf(self):
        return base64.b64decode(_post(f"{self._session}/print", {}))


@contextmanager
def open_browser():
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    wanted = {
        "goog:chromeOptions": {
            "binary": require("chromium", "chromium-browser", "google-chrome"),
            # Chromium's sandbox does not start as root, which is how CI runs.
            "args": [
                "--headless",
                "--no-sandbox",
                "--disable-dev-shm-usage",
                "--hide-scrollbars",
                offline,
            ],
        },
        "goog:loggingPrefs": {"browser": "ALL"},
    }
    command = [require("chromedriver"), "--port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as driver:
        try:
            started = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            url = f"http://127.0.0.1:{next(filter(None, started))[1]}/session"
            url += "/" + _post(url, {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
            try:
                yield Browser(url)
            finally:
                _DIRECT.open(urllib.request.Request(url, method="DELETE"), timeout=120).close()
        finally:
            driver.terminate()
