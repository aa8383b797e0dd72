"""The driver contract, and one package for each protocol.

The contract is `contract`, with `settings` and `errors`; `registry` finds a driver by its name. Two packages are no
protocol: `shared` holds what several drivers need, and `files` reads recordings and register maps.
"""

import sys

from edged_drivers._moved import MovedModules

# It must come first: Python's own finder would load a moved package's submodules a second time, under their old names.
sys.meta_path.insert(0, MovedModules())
