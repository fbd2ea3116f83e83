"""Windows reads campaigns. Running one needs process groups, signals and locks that it lacks."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from distrel.errors import DistrelError

READERS = ("status", "serve", "report", "export", "predict")

Function = TypeVar("Function", bound=Callable[..., Any])


def not_on_windows(function: Function) -> Function:
    @wraps(function)
    def call(*args: object, **kwargs: object) -> object:
        try:
            import fcntl  # noqa: F401
        except ImportError:
            raise DistrelError(
                f"`{function.__name__}` needs Linux or macOS. On Windows, use WSL; without it only "
                f"these work, on a copy of a campaign: {', '.join(READERS)}."
            ) from None
        return function(*args, **kwargs)

    return cast(Function, call)
