"""The model file: a zip of NumPy arrays, one of which holds JSON. It never holds a pickle.

Each asset is one array, `asset.N`, which packs what a model of that asset alone would store of its fit and examples.
"""

import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from edged.detection.arrays import Snapshot, pack_arrays, pack_json, require, unpack_arrays, unpack_json
from edged.detection.baseline.dynamics import Dynamics
from edged.detection.membership import check_count
from edged.errors import InputError
from edged.files import replacing

VERSION = 3
PATCHES = "patches"  # The family of the modes that `patterns` lays over a picture.
LARGEST_BYTES = 1 << 30
MOST_ARRAYS = 20_000
_DYNAMICS = "dynamics."
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RuntimeError)
_ROLES = ("context", "counters", "angles")

Built = TypeVar("Built")


def stored_arrays(model: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the file's arrays one asset at a time, since all at once would double the RAM that a large site takes."""
    header = {
        "version": VERSION,
        "sensors": model.sensors,
        "catch_all": bool(model.catch_all),
        "period": None if model.period is None else float(model.period),
        "fitted_for": model.fitted_for,
        **{role: getattr(model, role) for role in _ROLES},
        "assets": [{"name": asset.name, "type": asset.type} for asset in model.assets],
    }
    arrays = {"mean": model.mean, "sd": model.sd} | _learned_arrays(model, model.modes, header)
    if model.covariance is not None:
        arrays["covariance"] = model.covariance
    yield from sorted(arrays.items())
    for number, asset in enumerate(model.assets):
        yield f"asset.{number}", pack_arrays({"sensors": asset.sensors} | _learned_arrays(asset, (), {}))


def _learned_arrays(holder: Any, written: Any, header: dict[str, Any]) -> Snapshot:
    """Return the arrays of a model's or an asset's modes, examples and dynamics. Examples' modes come last."""
    modes = [*written, *(one.mode for one in holder.examples if one.mode)]
    header = header | {
        "examples": [(one.name, one.mode is not None, one.direction.size) for one in holder.examples],
        "example_sizes": [(one.stages.size, one.onsets.size) for one in holder.examples],
        "modes": [
            {
                "name": mode.name,
                "size": mode.sensors.size,
                "has_spread": mode.spread is not None,
                "weight": mode.weight,
                "severity": mode.severity,
                "place": None if mode.place is None else dict(mode.place),
                "family": mode.family,
            }
            for mode in modes
        ],
    }
    spreads = [mode.spread for mode in modes if mode.spread is not None]
    arrays: Snapshot = {
        "header": pack_json(header),
        "mode_sensors": np.concatenate([np.empty(0, np.int64), *(mode.sensors for mode in modes)]),
        "mode_shifts": np.concatenate([np.empty(0), *(mode.shift for mode in modes)]),
        "mode_spreads": np.concatenate([np.empty(0), *spreads]),
        "directions": np.concatenate([np.empty(0), *(one.direction for one in holder.examples)]),
        "stages": np.concatenate([np.empty(0), *(one.stages.ravel() for one in holder.examples)]),
        "onsets": np.concatenate([np.empty(0), *(one.onsets.ravel() for one in holder.examples)]),
    }
    for number, mode in enumerate(modes):
        if mode.covariance is not None:
            arrays[f"covariance.{number}"] = mode.covariance
    if holder.dynamics is not None:
        arrays |= {_DYNAMICS + name: np.asarray(array) for name, array in holder.dynamics.to_arrays().items()}
    return arrays


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Replace the file in one step, so that a power cut leaves the old model or the new."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}"
    try:
        with replacing(target, draft, exclusive=True) as file, zipfile.ZipFile(file, "w") as archive:
            size = 0
            for count, (name, array) in enumerate(stored_arrays(model), 1):
                _check_size(count, size := size + array.nbytes)
                with archive.open(f"{name}.npy", "w") as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
    except OSError as error:
        raise InputError(f"{target}: cannot write the model: {error.strerror}") from error


def load_fields(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], Built]) -> Built:
    """Read a model file, and return what `build` makes of its fields. What `build` refuses is an error in the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            _check_size(len(members), sum(member.file_size for member in members))
            arrays = {member.filename.removesuffix(".npy"): _read(archive, member) for member in members}
        return build(_fields(arrays))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror or error}") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: not a model file, or a damaged one; make it with `edged fit`") from error


def _check_size(arrays: int, size: int) -> None:
    if arrays > MOST_ARRAYS or size > LARGEST_BYTES:
        raise InputError(
            f"a model may hold {LARGEST_BYTES >> 20} MB in {MOST_ARRAYS} arrays, and this one holds "
            f"{size >> 20} MB in {arrays}; use fewer sensors or modes"
        )


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        # NumPy allocates whatever shape the header claims, so check the claim first.
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise ValueError("the array's header disagrees with its size")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _fields(arrays: Snapshot) -> dict[str, Any]:
    header = unpack_json(arrays["header"])
    if header["version"] > VERSION:
        raise InputError(
            f"the model has format {header['version']}, and this edged reads up to {VERSION}; "
            "upgrade edged, or fit the model again"
        )
    check_count(len(header.get("assets", ())))
    return {
        **{field: header[field] for field in ("sensors", "catch_all", "period", "fitted_for")},
        **{role: header.get(role, ()) for role in _ROLES},
        **{field: arrays.get(field) for field in ("mean", "sd", "covariance")},
        **_learned_fields(arrays),
        "assets": [
            _asset_fields(entry, unpack_arrays(arrays.pop(f"asset.{number}")), len(header["sensors"]))
            for number, entry in enumerate(header.get("assets", ()))
        ],
    }


def _asset_fields(entry: dict[str, Any], arrays: Snapshot, site_size: int) -> dict[str, Any]:
    learned = _learned_fields(arrays)
    own = {"name": entry["name"], "type": entry["type"], "sensors": arrays["sensors"]}
    dynamics = learned["dynamics"] and learned["dynamics"].for_site_of(site_size)
    return own | {"examples": learned["examples"], "dynamics": dynamics}


def _learned_fields(arrays: Snapshot) -> dict[str, Any]:
    header = unpack_json(arrays["header"])
    modes, start, spread_start = [], 0, 0
    for number, entry in enumerate(header["modes"]):
        size, spread = entry["size"], None
        if entry["has_spread"]:
            spread = arrays["mode_spreads"][spread_start : spread_start + size]
            spread_start += size
        sensors, shift = (arrays[name][start : start + size] for name in ("mode_sensors", "mode_shifts"))
        start += size
        # Version 1 had no families, and took any mode with a box for a patch.
        family = entry.get("family", PATCHES if "width" in (entry["place"] or {}) else None)
        mode = {field: entry[field] for field in ("name", "weight", "severity", "place")}
        mode |= {"sensors": sensors, "shift": shift, "spread": spread, "family": family}
        modes.append(mode | {"covariance": arrays.get(f"covariance.{number}")})
    examples = _example_fields(header, arrays, modes)
    learned = {name.removeprefix(_DYNAMICS): arrays[name] for name in arrays if name.startswith(_DYNAMICS)}
    return {
        "modes": modes,
        "examples": examples,
        "dynamics": Dynamics.from_arrays(learned) if learned else None,
    }


def _example_fields(header: dict[str, Any], arrays: Snapshot, modes: list[Any]) -> list[dict[str, Any]]:
    """Return the examples' fields, taking their modes off the end of `modes`. Version 2 had no stages or onsets."""
    listed = header.get("examples", [])
    sizes = header.get("example_sizes", [(0, 0)] * len(listed))
    left = {name: np.asarray(arrays.get(name, ()), np.float64) for name in ("directions", "stages", "onsets")}

    def take_last(name: str, size: int) -> NDArray[np.float64]:
        require(0 <= size <= len(left[name]))
        left[name], taken = np.split(left[name], [len(left[name]) - size])
        return taken if name == "onsets" else np.asarray_chkfinite(taken)

    examples = [
        {
            "name": name,
            "mode": modes.pop() if has_mode else None,
            "direction": take_last("directions", size),
            "stages": take_last("stages", stages),
            "onsets": take_last("onsets", onsets).reshape(2, -1),
        }
        for (name, has_mode, size), (stages, onsets) in zip(listed[::-1], sizes[::-1], strict=True)
    ]
    return examples[::-1]
