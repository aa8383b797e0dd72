"""The keys of an OPC UA source and of its sensors."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from edged_drivers.contract import Point
from edged_drivers.opc_ua.nodes import parse_node
from edged_drivers.settings import ConfigPath, Duration, PositiveDuration
from edged_drivers.shared.connecting.credentials import Credentials

USUAL_PORT = 4840

Security = Literal["none", "sign", "encrypt"]
Policy = Literal[
    "Aes256_Sha256_RsaPss", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Basic256", "Basic128Rsa15"
]


class OpcUaPoint(Point):
    node: str = Field(max_length=4096)
    """As in "nsu=urn:plc;s=Tank.Level". An index, as in "ns=2;i=1001", may change when the server restarts."""
    index: int | None = Field(None, ge=0, lt=2**31)
    """One element of an array, from 0."""
    invalid: tuple[float, ...] = ()
    """Values that mean "no reading"."""
    silent_after: PositiveDuration | None = None
    """Default: the source's."""

    @field_validator("node")
    @classmethod
    def _check_node(cls, node: str) -> str:
        return str(parse_node(node))


class OpcUaSettings(Credentials):
    url: str = Field(max_length=4096)
    """opc.tcp://host:4840, and the path if the server has one."""
    security: Security | None = None
    """Default: "encrypt" with a `cert_file`, else "none"."""
    policy: Policy | None = None
    """Default: the first of the three current ones that the server offers."""
    cert_file: ConfigPath | None = None
    """This client's certificate, as PEM or DER."""
    key_file: ConfigPath | None = None
    """Its private key, unless `cert_file` holds that too."""
    server_fingerprint: str | None = None
    """Trust the server certificate with this SHA-256 fingerprint, or SHA-1 thumbprint."""
    server_cert_file: ConfigPath | None = None
    """Trust the server certificates in this file."""
    ca_file: ConfigPath | None = None
    """Trust a certificate for the host in `url` from these authorities."""
    verify: bool = True
    """Check the server's certificate, and send no password in the clear."""
    timeout: Annotated[PositiveDuration, Field(le=10)] = 2.0
    """For the answer to a Read request."""
    connect_timeout: Annotated[PositiveDuration, Field(le=120)] = 10.0
    """For each step of connecting and of browsing, and for the late answer that shows which node is slow."""
    max_backoff: PositiveDuration = 10.0
    """The longest wait between retries."""
    max_nodes: int = Field(5000, ge=1, le=100_000)
    """The most nodes in one request, where the server allows more."""
    max_age: Annotated[Duration, Field(le=86_400)] = 0.0
    """How old a value from the server's cache may be. With none, each Read goes through to the device."""
    source_time: bool = True
    """Take a value as a new reading only if its source time stamp has moved."""
    silent_after: PositiveDuration | None = None
    """A sensor whose source time stamp stands still for this long is out. Default: never."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            host = (parts.hostname or "").encode("idna")
            valid = parts.scheme == "opc.tcp" and host and b" " not in host and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise ValueError('write a server as "opc.tcp://host:4840"')
        return (
            url if parts.port else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{USUAL_PORT}").geturl()
        )

    @field_validator("server_fingerprint")
    @classmethod
    def _check_fingerprint(cls, text: str | None) -> str | None:
        digits = re.sub(r"[\s:-]", "", text or "").lower()
        if not re.fullmatch(r"[0-9a-f]{64}|[0-9a-f]{40}", digits):
            raise ValueError("a fingerprint is 64 hexadecimal digits (SHA-256), or 40 (SHA-1)")
        return digits

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        if self.mode != "none" and not self.cert_file:
            raise ValueError("signing and encryption need this client's `cert_file` and `key_file`")
        if self.mode == "none" and self.policy:
            raise ValueError('`policy` needs a `cert_file`, and `security` = "sign" or "encrypt"')
        if self.names_a_server and not self.verify:
            raise ValueError("`verify = false` trusts any server, yet one is named to trust; keep one")
        if self.names_a_server and self.mode == "none" and not self.username:
            raise ValueError("only a signed connection proves which server answers; give a `cert_file`")
        return self

    @property
    def mode(self) -> Security:
        return self.security or ("encrypt" if self.cert_file else "none")

    @property
    def names_a_server(self) -> bool:
        return bool(self.server_fingerprint or self.server_cert_file or self.ca_file)
