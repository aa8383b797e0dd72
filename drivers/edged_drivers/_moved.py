"""Where the modules and names of earlier releases are now. `edged_drivers._old_paths` explains the two tables."""

MODULES = {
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

NAMES = {
    "edged_drivers.modbus.maps.scales:hints_at_scale": "edged_drivers._retired:hints_at_scale",
    "edged_drivers.modbus.values:FORMATS": "edged_drivers._retired:FORMATS",
    "edged_drivers.modbus.values:sentinel_bytes": "edged_drivers._retired:sentinel_bytes",
    "edged_drivers.mqtt.driver:USUAL_SILENCE": "edged_drivers.mqtt.cadence:USUAL_SILENCE",
    "edged_drivers.mqtt.samples:LATEST_EPOCH_SECONDS": "edged_drivers.mqtt.stamps:LATEST_EPOCH_SECONDS",
    "edged_drivers.opc_ua.nodes:Namespaces": "edged_drivers._retired:Namespaces",
    "edged_drivers.recordings.long_form:Integers": "edged_drivers.files.recordings.series:Integers",
    "edged_drivers.recordings.quality:rated_columns": "edged_drivers._retired:rated_columns",
    "edged_drivers.sparkplug.host:subscription": "edged_drivers._retired:subscription",
    "edged_drivers.sparkplug.messages:GOOD": "edged_drivers._retired:GOOD",
}
