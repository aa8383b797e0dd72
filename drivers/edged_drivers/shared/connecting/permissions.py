"""What to do about a device that may not be opened."""

import errno
import grp
import os
from contextlib import suppress
from pathlib import Path


def permission_advice(code: int, device: Path, usual_group: str) -> str:
    """A device's mode and group deny with EACCES. A service's device policy denies with EPERM."""
    if code == errno.EPERM:
        return (
            f"the service may not use this device; run `systemctl edit edged`, and add "
            f"`DeviceAllow={os.path.realpath(device)} rw` under [Service]"
        )
    with suppress(OSError, KeyError):
        owner = device.stat().st_gid
        if not owner:
            return f"only root may use it; give it to the group {usual_group} with a udev rule"
        usual_group = grp.getgrgid(owner).gr_name
    return f"add this user to the device's group, {usual_group}"
