"""Connecting to a running scheduler, and the address and keys of one that we start."""

import json
import os
import shutil
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from distributed import Client, Security

from distrel.batch.dask_internals import silence
from distrel.batch.site import Site
from distrel.errors import InputError
from distrel.files.text import read_text
from distrel.storage.durable import read_file, writing

_CONNECT_SECONDS = 10
_ROLES = ("scheduler", "worker", "client")


@dataclass(frozen=True)
class Contact:
    """Where a campaign's workers find its scheduler. When the note is gone, they leave."""

    address: str | None
    """None between two controllers."""
    patience: float
    """Seconds for which an idle worker waits for one."""

    @classmethod
    def load(cls, site: Site) -> "Contact | None":
        note = site.read("scheduler")
        return cls(**note) if note else None

    def save(self, site: Site) -> None:
        site.write("scheduler", asdict(self))


class _Socket(ssl.SSLSocket):
    """Empties OpenSSL's error queue when it closes, as a refused list of ciphers does.

    From OpenSSL 3.4 on, Python leaves a broken pipe in that queue, and then reports it for every
    other connection of the thread (CPython gh-148594). One lost worker would cut off them all.
    """

    def close(self) -> None:
        with suppress(ssl.SSLError):
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("none")
        super().close()


class _Security(Security):
    def get_connection_args(self, role: str) -> Any:
        return self._mended(Security.get_connection_args(self, role))

    def get_listen_args(self, role: str) -> Any:
        return self._mended(Security.get_listen_args(self, role))

    def _mended(self, arguments: Any) -> Any:
        if context := arguments["ssl_context"]:
            context.sslsocket_class = _Socket
        return arguments


@contextmanager
def connect(scheduler: str, tls: tuple[Path | None, ...]) -> Iterator[Any]:
    """`tls` has the authority, certificate and key. Without them, Dask's configuration applies."""
    address = _address(str(scheduler))
    security = _client_security(*tls)
    if security and "://" not in address:
        address = f"tls://{address}"
    # Dask logs tracebacks for what is reported here in a sentence.
    with silence(), closing(_client(address, security)) as client:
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


def _client_security(ca_file: Path | None, cert: Path | None, key: Path | None) -> Security | None:
    files = {"--tls-ca-file": ca_file, "--tls-cert": cert, "--tls-key": key}
    if not any(files.values()):
        return None
    for option, path in files.items():
        if path is None and option != "--tls-key":  # The certificate's file may hold the key.
            raise InputError(f"{option}: is missing. TLS needs it too.")
        if path is not None and not os.access(path, os.R_OK):
            raise InputError(f"{option}: {path} cannot be read. Check the path.")
    return _Security(
        require_encryption=True,
        tls_ca_file=str(ca_file),
        tls_client_cert=str(cert),
        tls_client_key=str(key) if key else None,
    )


def security_from(keys: Path | None) -> Security:
    """For every role, from one file that holds a certificate and its key. None for no TLS."""
    if keys is None:
        return Security(require_encryption=False)
    # As text, so that the file may go or change while connections are still being made.
    text = read_file(keys).decode()
    roles = {f"tls_{role}_{part}": text for role in _ROLES for part in ("cert", "key")}
    return _Security(require_encryption=True, tls_ca_file=text, **roles)


@contextmanager
def temporary_keys(file: Path) -> Iterator[Security]:
    """New credentials, which workers read from `file`."""
    shutil.rmtree(file.parent, ignore_errors=True)
    try:
        with writing(file):
            file.parent.mkdir(mode=0o700, parents=True)
            file.touch(mode=0o600)
            file.write_bytes(_certificate_and_key())
        yield security_from(file)
    finally:
        shutil.rmtree(file.parent, ignore_errors=True)


def _certificate_and_key() -> bytes:
    """Dask's own are valid from this second on, which a node with a slower clock refuses."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "distrel")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=2),
        not_valid_after=now + timedelta(days=365),
    ).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return certificate.public_bytes(Encoding.PEM) + private
