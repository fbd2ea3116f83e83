"""A model behind a UM-Bridge server: version 1.0 of its protocol, which is JSON over HTTP."""

import http.client
import json
import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from distrel.arrays import Floats, Json
from distrel.errors import one_of
from distrel.simulation.outcome import SCALAR_OUTPUT, SEED, AttemptFailed, Failure, Misconfigured
from distrel.simulation.python.function import DETAIL_LIMIT
from distrel.simulation.settings import UmBridge

_CONNECT_SECONDS = 10.0
_SIZES_SECONDS = 120.0
"""How long the controller waits for each answer, before it leaves the question to the workers."""
_WORDLESS = re.compile(r"Server got itself in trouble|^(UNKNOWN|std::exception)?$")
"""What the Python server says of any exception, and the C++ server of one without a text."""
_BUSY = (429, 502, 503, 504)
"""What a proxy or a load balancer answers for a server that is not there."""
_SETUP_ERRORS = ("ModelNotFound", "UnsupportedFeature")
# The Python server writes its answer as Python prints it, which is JSON but for these.
_NOT_JSON = re.compile(rb"(?<=[\[,\s-])(nan|inf)(?=[\],\s])")
_JSON_WORDS = {b"nan": b"NaN", b"inf": b"Infinity"}


@dataclass(frozen=True)
class _Shape:
    name: str
    inputs: list[int]
    outputs: list[int]


@dataclass
class UmBridgeModel:
    """Called like a Python model. It first speaks to the server at its first call."""

    settings: UmBridge
    variables: Sequence[str]
    judged: frozenset[str] = field(default_factory=frozenset)
    """The variables that the limit states use, which the server may not take."""
    required: Sequence[str] = ()
    stochastic: bool = False
    excuses_silence: bool = False
    """The job has a `transient`, which an error without words might well have matched."""
    _patience: float | None = None

    def learn_sizes(self) -> None:
        """Once for all workers, if this machine can. A load balancer queues a job for each size."""
        self._patience = _SIZES_SECONDS
        with suppress(AttemptFailed, Misconfigured):
            _ = self._shape
        self._patience = None

    def __call__(self, **values: Any) -> dict[str, Floats]:
        shape = self._shape
        numbers = self._input(values, sum(shape.inputs))
        vectors = [part.tolist() for part in np.split(numbers, np.cumsum(shape.inputs)[:-1])]
        config = self.settings.config | ({SEED: values[SEED]} if self.stochastic else {})
        answer = self._ask("Evaluate", name=shape.name, input=vectors, config=config)
        try:
            given = [np.array(vector, float).ravel() for vector in answer["output"]]
        except (KeyError, TypeError, ValueError):
            message = f"the server's answer has no output: {answer!r:.200}"
            raise AttemptFailed(Failure("bad_output", message)) from None
        if (sizes := list(map(len, given))) != shape.outputs:
            message = (
                f"the server gave vectors of lengths {sizes}, where {shape.outputs} are expected"
            )
            raise AttemptFailed(Failure("bad_output", message))
        return self._named(given)

    @cached_property
    def _shape(self) -> _Shape:
        try:
            served = list(self._ask("Info")["models"])
            name = self.settings.name or (served[0] if len(served) == 1 else "")
            if name not in served:
                raise _wrong(f"say which model is meant, with `name`.{one_of(name, served)}")
            inputs = self._ask("InputSizes", name=name)["inputSizes"]
            outputs = self._ask("OutputSizes", name=name)["outputSizes"]
            shape = _Shape(name, list(map(int, inputs)), list(map(int, outputs)))
        except (KeyError, TypeError):
            raise _wrong(f"{self.settings.url} does not answer as a UM-Bridge server.") from None
        # Before a simulation is spent on outputs that cannot be named.
        given = self._named([np.zeros(size) for size in shape.outputs])
        if missing := [name for name in self.required if name not in given]:
            raise _wrong(
                f"a limit state uses '{missing[0]}', and the server's outputs have no names. List "
                f"them in `outputs`, or use these: {', '.join(list(given)[:10])}."
            )
        return shape

    def _input(self, values: Mapping[str, Any], size: int) -> Floats:
        own = [name for name in self.variables if name not in self.judged]
        choices = [self.settings.inputs] if self.settings.inputs else [self.variables, own]
        for names in choices:
            if len(numbers := np.hstack([[], *(values[name] for name in names)])) == size:
                return numbers
        raise _wrong(
            f"the server takes {size} numbers, which does not fit {', '.join(choices[0])}. List "
            'the variables and constants that it takes, in its order: inputs = ["load", "width"].'
        )

    def _named(self, vectors: Sequence[Floats]) -> dict[str, Floats]:
        """A name for each vector, or for each number, or one for all."""
        numbers, names = np.hstack([[], *vectors]), self.settings.outputs
        if not names:
            if len(self.required) == 1 and not re.fullmatch(r"g\d+", self.required[0]):
                names = tuple(self.required)
            elif len(numbers) == 1 and not self.required:
                names = (SCALAR_OUTPUT,)
            else:
                names = tuple(f"{SCALAR_OUTPUT}{i}" for i in range(len(numbers)))
        for parts in (vectors, numbers[:, None], [numbers]):
            if len(parts) == len(names):
                return dict(zip(names, parts, strict=True))
        raise _wrong(
            f"`outputs` has {len(names)} names, but the server gives {len(numbers)} numbers in "
            f"{len(vectors)} vectors. Give a name for each vector, or for each number."
        )

    def _ask(self, route: str, **question: object) -> Json:
        body = json.dumps({"config": self.settings.config, **question}) if question else None
        try:
            status, text, thrown = self._exchange(route, body)
        except (OSError, http.client.HTTPException) as error:
            message = f"the UM-Bridge server {self.settings.url} does not answer: {error}"
            # A server that is up and drops this one question may have choked on the point.
            down = route != "Evaluate" or not self._is_up()
            raise AttemptFailed(Failure("crash", message, transient=down)) from None
        try:
            answer: Json = json.loads(_NOT_JSON.sub(lambda word: _JSON_WORDS[word[1]], text))
            fault = dict(answer.get("error") or {})
        except (ValueError, TypeError, AttributeError):
            answer, fault = {}, {}
        if status == http.client.OK and not fault:
            return answer
        words = str(fault.get("message") or thrown or text.decode(errors="replace")).strip()
        wordless = bool(_WORDLESS.search(words))
        line = "no reason, so see its log" if wordless else words.partition("\n")[0][:400]
        said = f"{fault.get('type', status)}: {line}"
        if status in _BUSY:
            message = f"the UM-Bridge server {self.settings.url} is not available: {said}"
            raise AttemptFailed(Failure("crash", message, transient=True))
        if route != "Evaluate" and status >= http.client.INTERNAL_SERVER_ERROR:
            # A load balancer's job may have failed. The word makes this an outage for a while.
            message = f"{route} is unavailable at {self.settings.url}, which answered {said}"
            raise AttemptFailed(Failure("crash", message))
        if route != "Evaluate" or fault.get("type") in _SETUP_ERRORS:
            raise _wrong(f"{self.settings.url} refuses {route} with {said}. Check the address.")
        message = f"the UM-Bridge server answered {said}"
        excused = wordless and self.excuses_silence
        detail = "" if wordless or words == line else words[-DETAIL_LIMIT:]
        raise AttemptFailed(Failure("exception", message, detail, transient=excused))

    def _exchange(self, route: str, body: str | None) -> tuple[int, bytes, str]:
        """The status, the body, and the text of an exception that a C++ server has caught."""
        url = urlsplit(self.settings.url)
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        with closing(kind(url.netloc, timeout=_CONNECT_SECONDS)) as connection:
            connection.connect()
            connection.sock.settimeout(self._patience)  # None, since a simulation may take days.
            connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            path, headers = f"{url.path.rstrip('/')}/{route}", {"Content-Type": "application/json"}
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.getheader("EXCEPTION_WHAT", "")

    def _is_up(self) -> bool:
        try:
            return self._exchange("Info", None)[0] == http.client.OK
        except (OSError, http.client.HTTPException):
            return False


def _wrong(message: str) -> Misconfigured:
    return Misconfigured(f"model.umbridge: {message}")
