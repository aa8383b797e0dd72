"""The driver contract, and one package for each protocol.

The contract is `contract`, with `settings` and `errors`; `registry` finds a driver by its name. Two packages are no
protocol: `shared` holds what several drivers need, and `files` reads recordings and register maps.
"""

from edged_drivers import _moved
from edged_drivers._old_paths import OldPaths

OldPaths(_moved.MODULES, _moved.NAMES).install()
