"""The keys that say how to reach a broker, and the secrets that they point to."""

import ssl
from typing import Any, Literal, NoReturn, Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from edged_drivers.errors import SetupError
from edged_drivers.settings import ConfigPath, Duration
from edged_drivers.shared.connecting.credentials import Credentials

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
SCHEME_ALIASES = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}


class BrokerSettings(Credentials):
    """How to reach a broker. Files and the environment are read only when a client is made."""

    url: str
    """mqtt://host:1883, or mqtts://host:8883 for TLS. Credentials in it move to `username` and `password`."""
    ca_file: ConfigPath | None = None
    """The authorities to trust, as PEM, in place of the system's."""
    cert_file: ConfigPath | None = None
    """This client's certificate, as PEM."""
    key_file: ConfigPath | None = None
    """Its private key, unless `cert_file` holds that too."""
    verify: bool = True
    """Check the broker's certificate and host name."""
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    keepalive: Duration = 30.0
    """A connection that dies silently is noticed within twice this time."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            scheme = SCHEME_ALIASES.get(parts.scheme, parts.scheme)
            host = (parts.hostname or "").encode("idna")
            valid = scheme in DEFAULT_PORTS and host and b" " not in host and parts.port != 0
        except ValueError:
            valid = False
        if not valid or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError('write a broker as "mqtt://host:1883", or "mqtts://host:8883" for TLS')
        return f"{scheme}://{parts.netloc}"

    @field_validator("protocol", mode="before")
    @classmethod
    def _spell_protocol(cls, protocol: Any) -> Any:
        return "5" if protocol in (5, "5.0") else protocol

    @field_validator("keepalive")
    @classmethod
    def _check_keepalive(cls, seconds: float) -> float:
        if not 1 <= seconds <= 65535:
            raise ValueError('MQTT allows a keepalive from "1s" to "18h"')
        return seconds

    @model_validator(mode="after")
    def _check_certificates(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("certificates are used only with TLS; begin `url` with mqtts://")
        return self

    @property
    def uses_tls(self) -> bool:
        return self.url.startswith("mqtts:")

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        parts = urlsplit(self.url)
        return parts.port or DEFAULT_PORTS[parts.scheme]

    @property
    def public_url(self) -> str:
        """The broker's address, safe to show."""
        return self.url if urlsplit(self.url).port else f"{self.url.rstrip(':')}:{self.port}"


def tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise SetupError(f"ca_file: cannot use {settings.ca_file}: {_why_unusable(error)}") from None
    # The same on every Python. 3.13's strict check refuses an authority made by mosquitto's own recipe.
    context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    if not settings.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, _refuse_passphrase)
        except OSError as error:
            files = " and ".join(str(path) for path in (settings.cert_file, settings.key_file) if path)
            raise SetupError(f"cert_file, key_file: cannot use {files}: {_why_unusable(error)}") from None
    return context


def _refuse_passphrase() -> NoReturn:
    # Left to itself, OpenSSL would wait for someone to type it.
    raise SetupError("key_file: the key has a passphrase; remove it with `openssl pkey`")


def _why_unusable(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key belongs to another certificate"
    return "a certificate or key is absent, or is not in PEM form"
