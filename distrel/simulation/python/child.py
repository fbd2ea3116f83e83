"""The program that a Python model runs in. It imports little, to start fast."""

import faulthandler
import io
import os
import pickle
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any

from distrel.errors import DistrelError
from distrel.simulation.outcome import AttemptFailed
from distrel.simulation.python.echo import Echo
from distrel.simulation.python.function import Function, Recipe


def serve(connection: Connection) -> None:
    """Answer a recipe with None, and then each argument with outputs. An error is an answer too."""
    recipe: Recipe = connection.recv()
    if isinstance(recipe.code, bytes):
        ForkingPickler.reducer_override = _reduce_function  # type: ignore[method-assign]
    try:
        function = Function(recipe)
    except DistrelError as error:
        connection.send(error)
        return
    connection.send(None)
    while True:
        try:
            connection.send(function(*connection.recv()))
        except (AttemptFailed, DistrelError) as error:
            connection.send(error)


def _reduce_function(_: object, value: object) -> Any:
    """Let `multiprocessing` send on functions that arrived in a pickle and have no module here."""
    import cloudpickle

    is_function = isinstance(value, FunctionType)
    return (pickle.loads, (cloudpickle.dumps(value),)) if is_function else NotImplemented


def main() -> None:
    channel, crash_log = map(int, sys.argv[1:])
    del sys.argv[1:]
    for descriptor in (channel, crash_log):
        os.set_inheritable(descriptor, False)
    faulthandler.enable(crash_log)
    sys.dont_write_bytecode = True
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)  # This process usually ends by a signal.
    sys.stdout, sys.stderr = Echo(sys.stdout), Echo(sys.stderr)
    with suppress(EOFError, ConnectionError):
        serve(Connection(channel))


if __name__ == "__main__":
    main()
