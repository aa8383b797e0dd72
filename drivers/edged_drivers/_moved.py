"""Keeps the import paths of earlier releases: each gives the very module that is now at another path."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "edged_drivers.backoff": "edged_drivers.shared.connecting.backoff",
    "edged_drivers.broker": "edged_drivers.shared.broker",
    "edged_drivers.credentials": "edged_drivers.shared.connecting.credentials",
    "edged_drivers.durations": "edged_drivers.shared.text.durations",
    "edged_drivers.lateness": "edged_drivers.shared.byte_streams.lateness",
    "edged_drivers.link": "edged_drivers.shared.byte_streams.link",
    "edged_drivers.listing": "edged_drivers.files.listing",
    "edged_drivers.modbus.maps": "edged_drivers.files.register_maps",
    "edged_drivers.payloads": "edged_drivers.shared.text.payloads",
    "edged_drivers.permissions": "edged_drivers.shared.connecting.permissions",
    "edged_drivers.punctuality": "edged_drivers.shared.byte_streams.punctuality",
    "edged_drivers.recordings": "edged_drivers.files.recordings",
    "edged_drivers.serial_port": "edged_drivers.shared.byte_streams.serial_port",
    "edged_drivers.source_broker": "edged_drivers.shared.broker.source",
    "edged_drivers.text": "edged_drivers.shared.text.wording",
    "edged_drivers.worker": "edged_drivers.shared.byte_streams.worker",
    "edged_drivers.zones": "edged_drivers.shared.text.zones",
}
"""The present path of each released one. A package's submodules moved with it."""


def present_path(name: str) -> str | None:
    """None for a module that has not moved."""
    if name in MOVED:
        return MOVED[name]
    package, _, module = name.rpartition(".")
    return f"{MOVED[package]}.{module}" if package in MOVED else None


class MovedModules:
    """A finder and its loader. It imports nothing until an old path is asked for, so it adds nothing to a start."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not (present := present_path(name)):
            return None
        from importlib.util import find_spec

        # It has a loader's methods, but not the base class, whose module takes milliseconds to import.
        return ModuleSpec(name, self) if find_spec(present) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = import_module(str(present_path(spec.name)))
        spec.loader_state = module.__spec__
        return module

    def exec_module(self, module: ModuleType) -> None:
        """The module has run already. Python has just given it the old path's spec, so it gets its own back."""
        assert module.__spec__
        module.__spec__ = module.__spec__.loader_state
