"""Array types and layouts, and JSON carried in an array for stores that hold arrays alone."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Records = NDArray[Any]  # An array with a structured type, as made by `record`.
Snapshot = dict[str, NDArray[Any]]  # Plain arrays by name, ready to be stored.


class Section(NamedTuple):
    """Some state that outlives a restart. Row i of each array belongs to `labels[i]`.

    The arrays are views of the live state, so a snapshot is restored by writing to them.
    """

    labels: Sequence[str]
    arrays: dict[str, NDArray[Any]]

    @classmethod
    def of(cls, labels: Sequence[str], records: Records, fields: str) -> "Section":
        """Return a section of views of these `fields` of `records`. The names are separated by spaces."""
        return cls(labels, {field: records[field] for field in fields.split()})

    def take_from(self, saved: "Section") -> None:
        """Copy from `saved` the rows whose labels are in both sections."""
        places = {label: place for place, label in enumerate(saved.labels)}
        sources = np.array([places.get(label, -1) for label in self.labels], np.int64)
        for field, array in self.arrays.items():
            if field in saved.arrays and (sources >= 0).any():
                array[sources >= 0] = saved.arrays[field][sources[sources >= 0]]


def record(integers: str = "", reals: str = "", flags: str = "", **arrays: Any) -> np.dtype[np.void]:
    """Return a record type. In each string, field names are separated by spaces.

    integers : The int64 fields.
    reals : The float64 fields.
    flags : The boolean fields.
    arrays : The array fields. Each value is a shape, for float64, or a pair such as ("i8", shape).

    A call usually splits each string into adjacent literals, to put a comment on each field. So only a comma ends one
    kind of field.
    """
    fields: list[Any] = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    for name, shape in arrays.items():
        typed = isinstance(shape, tuple) and any(isinstance(part, str) for part in shape)
        fields.append((name, *shape) if typed else (name, "f8", shape))
    return np.dtype(fields + [(name, "?") for name in flags.split()], align=True)


def ordered_record(*groups: tuple[str, Any]) -> np.dtype[np.void]:
    """Return a record type with its fields in the given order. Each group is some names and their type.

    Use this where the fields that a cycle touches together should share a cache line.
    """
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


def spans(starts: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """Return the ranges `starts[i]:starts[i + 1]` for each i in `chosen`, joined into one array.

    The second array gives, for each element, the position in `chosen` of the i that it came from.
    """
    counts = starts[chosen + 1] - starts[chosen]
    positions = np.repeat(np.arange(len(chosen)), counts)
    return np.arange(len(positions)) + (starts[chosen] - np.cumsum(counts) + counts)[positions], positions


def split_fields(name: str, array: NDArray[Any]) -> Snapshot:
    """Return one plain array for each field, so that a stored file does not depend on a record's layout."""
    if not array.dtype.names:
        return {name: array}
    return {f"{name}.{field}": array[field].copy() for field in array.dtype.names}


def join_fields(name: str, arrays: Mapping[str, NDArray[Any]], dtype: np.dtype[np.void]) -> Records:
    """Rebuild the records that `split_fields` split. The first field of `dtype` must be a scalar."""
    fields = dtype.names or ()
    records = np.zeros(arrays[f"{name}.{fields[0]}"].shape, dtype)
    for field in fields:
        require(not np.isnan(arrays[f"{name}.{field}"]).any())
        records[field] = arrays[f"{name}.{field}"]
    return records


def within(indices: NDArray[Any], count: int) -> bool:
    """Return whether `indices` are all signed integers from 0 to `count` - 1."""
    return indices.dtype.kind == "i" and bool(np.all((indices >= 0) & (indices < count)))


def require(condition: object) -> None:
    """Raise ValueError unless the condition holds.

    Kernels check no index, so a damaged file must be stopped as it is read.
    """
    if not condition:
        raise ValueError("the stored arrays disagree with each other")


def checksum(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


def pack_json(value: Any) -> Bytes:
    text = json.dumps(value, default=lambda item: item.tolist())
    return np.frombuffer(text.encode(), np.uint8)


def unpack_json(packed: NDArray[Any]) -> Any:
    return json.loads(packed.tobytes())


def pack_arrays(arrays: Snapshot) -> Bytes:
    """Pack many arrays into one: a line of JSON with each one's name, type and shape, and then their bytes."""
    index = json.dumps([(name, array.dtype.str, array.shape) for name, array in arrays.items()])
    return np.frombuffer(
        b"".join([index.encode(), b"\n", *(one.tobytes() for one in arrays.values())]), np.uint8
    )


def unpack_arrays(packed: NDArray[Any]) -> Snapshot:
    content = packed.tobytes()
    start, arrays = content.index(b"\n") + 1, {}
    for name, kind, shape in json.loads(content[:start]):
        require(min(shape, default=0) >= 0 and math.prod(shape) <= len(content))
        arrays[name] = np.frombuffer(content, np.dtype(kind), math.prod(shape), start).reshape(shape).copy()
        start += arrays[name].nbytes
    require(start == len(content))
    return arrays
