"""The broker of a source: its own, or that of [mqtt]."""

from typing import Self

from pydantic import Field, model_validator

from edged_drivers.errors import SetupError
from edged_drivers.settings import Settings
from edged_drivers.shared.broker import BrokerSettings


class SourceBroker(BrokerSettings):
    url: str = ""
    """Default: the broker of [mqtt], with all its keys."""
    client_id: str | None = Field(None, min_length=1, max_length=128)
    """Default: a random one."""

    @model_validator(mode="after")
    def _check_own_broker(self) -> Self:
        if not self.url and (keys := self.model_fields_set & BrokerSettings.model_fields.keys()):
            raise ValueError(f"`{min(keys)}` needs a `url` here; without one, [mqtt] says how to connect")
        return self

    def broker_or(self, shared: Settings | None) -> BrokerSettings:
        broker = self if self.url else shared
        if not isinstance(broker, BrokerSettings):
            raise SetupError("there is no broker to read from; give this source a `url`, or add [mqtt]")
        return broker
