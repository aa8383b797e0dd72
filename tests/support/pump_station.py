"""Like pumps for the daemon to watch, each with a sensor that says whether it runs. Pumps are numbered from 1."""

import numpy as np

from tests.support.daemon import COLD_START, config_text
from tests.support.opcua import namespace, node
from tests.support.pumps import SENSORS, Pumps


class Station:
    """The OPC UA server gives a new row for each Read request, and begins again after the last."""

    def __init__(self, server, count=10, seed=0, budget=20, rows=6000):
        self.pumps, self._budget, self._seed, self._server = Pumps(count, seed), budget, seed, server
        self._gates = [f"{tag}.running" for tag in self.pumps.tags]
        series = zip(self.pumps.names, self.pumps.rows(rows).round(4).T.tolist(), strict=True)
        states = {name: {"value": 0, "series": values} for name, values in series}
        server.start(namespace(**states, **dict.fromkeys(self._gates, 1)))

    def config(self, pumps=None, assets=None, tables=None, **monitor):
        """Of the first so many `pumps`. `assets` has further keys of some of them."""
        tags, declared = self.pumps.tags[:pumps], {}
        for tag, (name, sensors) in zip(tags, self.pumps.assets.items(), strict=False):
            suspend = {"sensor": f"{tag}.running", "equals": 0, "settle": "100ms"}
            own = {"sensors": sensors, "type": "pump", "suspend": suspend}
            declared[f"assets.{name}"] = own | (assets or {}).get(name, {})
        names = [name for name in (*self.pumps.names, *self._gates) if name.split(".")[0] in tags]
        sensors = [{"name": name, "node": node(name)} for name in names]
        settings = {"cycle": "10ms", "budget": self._budget, **monitor}
        sources = {"plant": {"driver": "opc-ua", "url": self._server.url}}
        return config_text(settings, sources, sensors, **declared, **(tables or {}))

    def set(self, faults=None, standby=(), moved=None):
        """All pumps change between two requests. `moved` has an offset for some sensors."""
        count, faults = len(self._gates), {pump - 1: fault for pump, fault in (faults or {}).items()}
        shifts = Pumps(count, self._seed).rows(1, faults)[0] - Pumps(count, self._seed).rows(1)[0]
        running = np.array([float(pump not in standby) for pump in range(1, count + 1)])
        changes = zip(self.pumps.names, shifts, np.repeat(0.05 + 0.95 * running, len(SENSORS)), strict=True)
        states = {
            name: {"value": shift + (moved or {}).get(name, 0), "gain": gain} for name, shift, gain in changes
        }
        self._server.set(**states, **dict(zip(self._gates, running, strict=True)))


def assets_of(daemon):
    return {asset["name"]: asset for asset in daemon.status()["assets"]}


def alarms_of(daemon):
    """Those that stand, by asset. An asset with two fails the test."""
    alarms = daemon.status()["alarms"]
    by_asset = {alarm["asset"]: alarm for alarm in alarms}
    assert len(by_asset) == len(alarms), alarms
    return by_asset


def wait_until_all_are_monitored(daemon):
    def is_done():
        status = daemon.status()
        return not status["new_sensors"] and {one["state"] for one in status["assets"]} == {"monitoring"}

    daemon.wait_for(is_done, COLD_START)


def alarm_on(daemon, asset, mode=None, or_probably=False):
    """Wait for its alarm, and with a `mode`, until it is sure of that name or, if that will do, finds it likely."""

    def found():
        alarm = alarms_of(daemon).get(asset)
        is_named = alarm and (alarm["isolated"] or (or_probably and "Probably" in alarm["message"]))
        return alarm and (not mode or (is_named and alarm["mode"] == mode)) and alarm

    return daemon.wait_for(found)
