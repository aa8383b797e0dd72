"""`edged check`."""

import json

from edged.cli.options import ConfigArgument, JsonOption


def check(config: ConfigArgument, as_json: JsonOption = False) -> None:
    """Validate a config, touching no device, and say what will be monitored."""
    from edged.cli.check_overview import describe, overview_of
    from edged.config.load import load_config

    overview = overview_of(load_config(config))
    print(json.dumps(overview) if as_json else "\n".join(describe(overview)))
