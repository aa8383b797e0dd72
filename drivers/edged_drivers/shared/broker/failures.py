"""Why a connection failed, in words that say where to look."""

import socket
import ssl

from paho.mqtt.reasoncodes import ReasonCode

from edged_drivers.shared.broker.settings import BrokerSettings

# MQTT 5 reason codes, to which paho also converts those of 3.1.1.
UNSUPPORTED_PROTOCOL = 132
BAD_CREDENTIALS = (134, 135, 140)
KEEPALIVE_TIMEOUT = 141
SESSION_TAKEN_OVER = 142
RETAIN_NOT_SUPPORTED = 154
# OpenSSL's verification codes.
OUT_OF_DATE = (9, 10)
WRONG_HOST = (62, 64)


def explain_refusal(settings: BrokerSettings, reason: ReasonCode) -> str:
    """For a CONNACK or DISCONNECT that reports a failure."""
    broker = f"the broker at {settings.public_url}"
    if reason.value in BAD_CREDENTIALS:
        mend = (
            "check `username` and the password" if settings.username else "give a `username` and a password"
        )
        return f"{broker} refused the credentials; {mend}"
    if reason.value == UNSUPPORTED_PROTOCOL:
        return f"{broker} refused MQTT {settings.protocol}; try the other `protocol`"
    if reason.value == SESSION_TAKEN_OVER:
        return (
            f"{broker} gave this connection to another client with the same id; give each its own `client_id`"
        )
    return f"{broker} refused the connection: {str(reason).lower()}"


def explain_error(settings: BrokerSettings, error: OSError | None, opened: bool) -> str:
    """For an attempt that got no CONNACK. `opened` says whether TCP, and TLS where used, had connected."""
    broker = f"the broker at {settings.public_url}"
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in OUT_OF_DATE:
            mend = "check this machine's clock, then renew the certificate"
        elif error.verify_code in WRONG_HOST:
            mend = "write in `url` the host name that the certificate carries"
        elif settings.ca_file:
            mend = "check that `ca_file` holds the authority that signed it, and any between them"
        else:
            mend = "give its authority's certificate as `ca_file`"
        return f"{broker} has an untrusted certificate ({error.verify_message.rstrip('.')}); {mend}"
    if isinstance(error, socket.gaierror):
        return f"{broker} is unreachable: its name is unknown; check `url` and DNS"
    hung_up = error is None or isinstance(
        error, ssl.SSLError | ConnectionResetError | ConnectionAbortedError | BrokenPipeError
    )
    if not hung_up and error is not None:
        cause = (error.strerror or "timed out").lower()
        return f"{broker} is unreachable ({cause}); check `url`, the network and that the broker runs"
    if not settings.uses_tls:
        return f"{broker} gave no MQTT answer; check the port, and whether it wants mqtts://"
    alert = str(getattr(error, "reason", ""))
    # Under TLS 1.3 our certificate is judged after the handshake, and a reset often overtakes the alert.
    if opened or ("ALERT" in alert and "PROTOCOL_VERSION" not in alert):
        if settings.cert_file:
            return f"{broker} refused the client certificate, or hung up; check that it trusts `cert_file`"
        return f"{broker} wants a client certificate, or hung up; give `cert_file` and `key_file`"
    return f"{broker} did not complete a TLS handshake; check the port, and whether it wants mqtt://"
