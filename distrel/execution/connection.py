"""Connecting to a scheduler that is already running, and the keys of one that we start."""

import json
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security
from distributed.utils import silence_logging_cmgr

from distrel.errors import InputError
from distrel.execution.placement import Placement
from distrel.files.text import read_text

_CONNECT_SECONDS = 10


@contextmanager
def connect(placement: Placement) -> Iterator[Any]:
    """A client of `placement.scheduler`. Without TLS options, Dask's configuration applies."""
    address = _address(str(placement.scheduler))
    security = _client_security(placement)
    if security and "://" not in address:
        address = f"tls://{address}"
    # Dask logs tracebacks for what is reported here in a sentence.
    with silence_logging_cmgr(logging.CRITICAL), closing(_client(address, security)) as client:
        yield client


def _client(address: str, security: Security | None) -> Any:
    try:
        return Client(address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        advice = "Check the address, and that the scheduler is running."
        if address.startswith("tls://") or security:
            advice = "Check the address, and --tls-ca-file, --tls-cert and --tls-key."
        reason = str(error).split("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(f"--scheduler: cannot connect to {address}: {reason}. {advice}") from None


def _address(text: str) -> str:
    if "://" in text or (":" in text and not Path(text).exists()):
        return text
    try:
        return str(json.loads(read_text(Path(text), 10**8))["address"])
    except InputError as error:
        raise InputError(f"--scheduler: {error} An address looks like tcp://host:8786.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"--scheduler: {text} holds no address. Give the file that "
            "'dask scheduler --scheduler-file' wrote."
        ) from None


def _client_security(placement: Placement) -> Security | None:
    files = {
        "--tls-ca-file": placement.tls_ca_file,
        "--tls-cert": placement.tls_cert,
        "--tls-key": placement.tls_key,
    }
    if not any(files.values()):
        return None
    for option, path in files.items():
        if path is None and option != "--tls-key":  # The certificate's file may hold the key.
            raise InputError(f"{option}: is missing. TLS needs it too.")
        if path is not None and not os.access(path, os.R_OK):
            raise InputError(f"{option}: {path} cannot be read. Check the path.")
    return Security(
        require_encryption=True,
        tls_ca_file=str(placement.tls_ca_file),
        tls_client_cert=str(placement.tls_cert),
        tls_client_key=str(placement.tls_key) if placement.tls_key else None,
    )


@contextmanager
def temporary_keys(file: Path) -> Iterator[Security]:
    """New credentials, which workers read from `file`: one certificate, and its key."""
    security: Security = Security.temporary()
    shutil.rmtree(file.parent, ignore_errors=True)
    file.parent.mkdir(mode=0o700, parents=True)
    try:
        file.touch(mode=0o600)
        file.write_text(security.tls_worker_cert + security.tls_worker_key)  # type: ignore[attr-defined]
        yield security
    finally:
        shutil.rmtree(file.parent, ignore_errors=True)
