"""Where messages go, through Apprise. A URL is a secret, so a destination is known by its place and its scheme."""

import hashlib
import logging
import re
from collections.abc import Sequence

from edged.alarms.priority import rank
from edged.errors import InputError, UnavailableError
from edged.notify.wording import Message

try:
    import apprise
except ImportError as error:
    raise UnavailableError("`edged notify` needs the `notify` extra: pip install 'edged[notify]'") from error

MOST_DESTINATIONS = 20
LEAST_ROOM = 60
AMPLE_ROOM = 1_000_000
"""Characters, for mail and plain web hooks. They have no limit of their own, so a whole flood can be listed."""
_AMPLE_SERVICES = ("E-Mail", "JSON", "XML", "Form")
_MENTION = re.compile(r"@(?=[\w&])")
_STATUS = re.compile(r"error=([1-5][0-9][0-9])\b")


class Destination:
    def __init__(self, url: str, place: int) -> None:
        # Apprise's own log lines may quote a URL, or what a server said of it.
        logging.getLogger("apprise").propagate = False
        asset = apprise.AppriseAsset(
            app_id="edged", app_desc="edged", interpret_emojis=False, async_mode=False
        )
        service = apprise.Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(
                f"destination {place}: Apprise cannot use this URL, which is not repeated here as it may hold a "
                "password; write it like mailtos://USER:PASSWORD@HOST?to=ADDRESS or jsons://HOST/PATH. "
                "A mail server with no login needs a sender, as in mailto://HOST:PORT?from=ADDRESS&to=ADDRESS"
            )
        self.name = f"destination {place} ({service.service_name})"
        self._room = AMPLE_ROOM if service.service_name in _AMPLE_SERVICES else service.body_maxlen
        self._url = url
        self._service = service
        self._apprise = apprise.Apprise(service, asset=asset)

    def key(self, salt: str) -> str:
        return hashlib.sha256(f"{salt}{self._url}".encode()).hexdigest()[:16]

    def room(self, title: int) -> int:
        """The characters that a body may have. A service with no titles puts the title in the body."""
        return max(self._room - title * (self._service.title_maxlen <= 0), LEAST_ROOM)

    def send(self, message: Message) -> str | None:
        """Blocks, and returns why it failed, if it did."""
        kinds = apprise.NotifyType
        is_grave = message.severity is not None and rank(message.severity) >= rank("high")
        statuses: list[str] = []
        try:
            is_taken = self._apprise.notify(
                _without_mentions(message.body),
                _without_mentions(message.title),
                kinds.INFO if message.severity is None else kinds.FAILURE if is_grave else kinds.WARNING,
                body_format=apprise.NotifyFormat.TEXT,
                interpret_escapes=False,
                log_callback=lambda entry, _: statuses.extend(_STATUS.findall(entry.message)),
            )
        except Exception as error:
            return f"Apprise failed with {type(error).__name__}"
        if is_taken:
            return None
        if "413" in statuses:  # It is too large, and would otherwise hold up all that follow for ever.
            self._room = min(self._room, len(message.body)) // 4
        if statuses:
            return f"it answered {statuses[-1]}"
        problem = "it cannot be reached, or it refused the message"
        if self._url.lower().startswith("mailtos:"):
            problem += (
                "; mailtos:// needs TLS with a trusted certificate, and mailto:// is for a server with no TLS"
            )
        return problem


def _without_mentions(text: str) -> str:
    """In a chat, a sensor named @everyone would call everyone. The full-width sign reads alike, and calls nobody."""
    return _MENTION.sub("\N{FULLWIDTH COMMERCIAL AT}", text)


def destinations_of(urls: Sequence[str]) -> list[Destination]:
    distinct = list(dict.fromkeys(urls))
    if not 0 < len(distinct) <= MOST_DESTINATIONS:
        raise InputError(f"give from 1 to {MOST_DESTINATIONS} Apprise URLs, with --to or in a --to-file")
    return [Destination(url, place) for place, url in enumerate(distinct, 1)]
