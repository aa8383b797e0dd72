"""A user name and a password for whatever a `url` names, kept out of sight."""

import os
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from pydantic import Field, SecretStr, model_validator

from edged_drivers.errors import SetupError
from edged_drivers.settings import ConfigPath, Settings

LONGEST_PASSWORD = 65535  # bytes, as MQTT allows


def secret_keys(key: str) -> tuple[str, str, str, str]:
    return key, f"{key}_file", f"{key}_env", f"{key}_credential"


PASSWORD_KEYS = secret_keys("password")


class Credentials(Settings):
    """Credentials written in a subclass's `url` move to `username` and `password`."""

    username: str | None = Field(None, max_length=1024)
    password: SecretStr | None = None
    password_file: ConfigPath | None = None
    """A file that holds the password."""
    password_env: str | None = None
    """The name of an environment variable that holds the password."""
    password_credential: str | None = None
    """The name of a systemd credential (LoadCredential=) that holds the password."""

    @model_validator(mode="before")
    @classmethod
    def _lift_credentials_from_url(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and isinstance(table.get("url"), str)):
            return table
        url, username, password = _split_credentials(table["url"].strip())
        table = table | {"url": url}
        for key, value in (("username", username), ("password", password)):
            if value and table.setdefault(key, value) != value:
                raise ValueError(f"`url` holds a {key} and so does `{key}`; keep one")
        return table

    @model_validator(mode="after")
    def _check_password(self) -> Self:
        passwords = [key for key in PASSWORD_KEYS if getattr(self, key) is not None]
        if len(passwords) > 1:
            raise ValueError(f"the password is given twice ({', '.join(passwords)}); keep one")
        if passwords and not self.username:
            raise ValueError(f"`{passwords[0]}` needs a `username`")
        return self


def _split_credentials(url: str) -> tuple[str, str | None, str | None]:
    """Return the URL without its credentials, the user name and the password.

    The last "@" ends the credentials, since people leave "@", "/" and "#" in a password unescaped.
    """
    scheme, separator, rest = url.partition("://")
    if not separator:
        scheme, rest = "", url
    credentials, at, address = rest.rpartition("@")
    if not at:
        return url, None, None
    username, colon, password = credentials.partition(":")
    return scheme + separator + address, unquote(username), unquote(password) if colon else None


def read_password(settings: Credentials) -> bytes | None:
    return read_secret(settings, "password")


def read_secret(settings: Settings, key: str) -> bytes | None:
    """From `key`, or from where `key_file`, `key_env` or `key_credential` points.

    A message names the key, never its value: that may be the secret, written under the wrong key.
    """
    written, file, variable, credential = (getattr(settings, name) for name in secret_keys(key))
    secret: bytes
    if written is not None:
        secret = written.get_secret_value().encode()
    elif variable is not None:
        if variable not in os.environ:
            raise SetupError(f"{key}_env: the environment has no variable of that name; set it")
        secret = os.fsencode(os.environ[variable])
    elif file is not None:
        secret = _read_secret(f"{key}_file", file)
    elif credential is not None:
        if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
            raise SetupError(
                f"{key}_credential: systemd passed no credentials; add LoadCredential= to the unit, "
                "or set CREDENTIALS_DIRECTORY to the folder that holds the file"
            )
        secret = _read_secret(f"{key}_credential", Path(folder, credential))
    else:
        return None
    if len(secret) > LONGEST_PASSWORD:
        raise SetupError(f"the {key} is longer than {LONGEST_PASSWORD} bytes; check its source")
    return secret


def _read_secret(key: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2 * LONGEST_PASSWORD).removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")
    except OSError as error:
        raise SetupError(
            f"{key}: the file cannot be read ({error.strerror}); check its name and owner"
        ) from None
