"""Read q of p sensors a cycle, detect a change and name the failure."""

from typing import TYPE_CHECKING, Any

from edged import _moved
from edged_drivers._old_paths import OldPaths

if TYPE_CHECKING:
    from edged.detection.model import Model
    from edged.detection.monitor import Monitor

__all__ = ["Model", "Monitor"]
__version__ = "0.1.0"

OldPaths(_moved.MODULES, _moved.NAMES).install()


def __getattr__(name: str) -> Any:
    # Imported on first use, so that commands with no need of a kernel never load numba.
    if name == "Model":
        from edged.detection.model import Model

        return Model
    if name == "Monitor":
        from edged.detection.monitor import Monitor

        return Monitor
    raise AttributeError(f"module 'edged' has no attribute {name!r}")
