"""Connecting to an MQTT broker: shared by the `mqtt` driver, the publisher and `edged watch`."""

from edged_drivers.shared.broker.client import BrokerClient, make_client
from edged_drivers.shared.broker.settings import BrokerSettings

__all__ = ["BrokerClient", "BrokerSettings", "make_client"]
