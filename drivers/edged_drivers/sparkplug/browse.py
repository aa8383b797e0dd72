"""Listens for a while, to list the metrics that could be sensors."""

import asyncio
import time

from edged_drivers.files.listing import Listing
from edged_drivers.shared.broker import BrokerSettings
from edged_drivers.sparkplug.host import Host, NodeKey
from edged_drivers.sparkplug.messages import NUMBERS
from edged_drivers.sparkplug.settings import SparkplugSettings

POLL = 0.05
NOT_OF_THE_PLANT = ("bdSeq", "Node Control/", "Device Control/")


async def browse(broker: BrokerSettings, settings: SparkplugSettings, under: NodeKey, wait: float) -> Listing:
    """Raises ConnectionError if the broker cannot be used."""
    host = Host(broker, settings.model_copy(update={"client_id": None}), {under: None})
    until = time.monotonic() + wait
    try:
        while time.monotonic() < until:
            host.tend()
            if problem := host.link.problem or (host.link.refused and "the broker refused the subscription"):
                raise ConnectionError(problem)
            await asyncio.sleep(POLL)
    finally:
        await host.close()
    listing = Listing(("group", "edge_node", "device", "metric"))
    for (group, edge_node), node in sorted(host.nodes.items()):
        for name, device in sorted(node.devices.items()):
            if not device.birth_is_known and not device.is_dead and not node.is_dead:
                listing.passed_over["devices whose birth was not heard; see `rebirth`"] += 1
            for metric, report in device.reports.items():
                if metric.startswith(NOT_OF_THE_PLANT):
                    continue
                if report.datatype in NUMBERS or not (report.datatype or report.missing):
                    cells = group, edge_node, name, metric
                    listing.add((edge_node, name, metric), cells, report.unit, report.description)
                else:
                    listing.passed_over["not a number"] += 1
    return listing
