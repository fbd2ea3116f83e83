"""The errors that distrel reports to its users."""

import difflib
import errno
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

Say = Callable[[str], None]
PASSING = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.ENOTCONN, errno.ESHUTDOWN, errno.EAGAIN)
"""What NFS and Lustre report while a server restarts, or after another host replaced a file."""


class DistrelError(Exception):
    """A campaign cannot go on. The message names the cause and the fix."""


class InputError(DistrelError, ValueError):
    """A job, profile, table or option is wrong. The message names the file, the key and the fix."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the name of a file or key, if any, before the message of an `InputError` inside."""
    try:
        yield
    except InputError as error:
        if subject is None or str(error).startswith(f"{subject}: "):
            raise
        raise InputError(f"{subject}: {error}") from None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence, after a space, that suggests the nearest choice. Empty if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word[:100].casefold(), folded, n=1)
    return f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""


def one_of(word: str, choices: Iterable[str]) -> str:
    """`did_you_mean`, or else a sentence that lists the choices."""
    choices = list(choices)
    return did_you_mean(word, choices) or f" Use one of: {', '.join(choices)}."
