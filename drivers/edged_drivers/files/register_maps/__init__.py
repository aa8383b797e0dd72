"""Register maps as vendors write them, turned into sensor lists."""

from edged_drivers.files.register_maps.findings import Findings, MapOptions
from edged_drivers.files.register_maps.importer import import_map
from edged_drivers.files.register_maps.sensor_list import sensor_list_text

__all__ = ["Findings", "MapOptions", "import_map", "sensor_list_text"]
