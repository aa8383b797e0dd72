"""Keeps a model's `Memory` compressed, in about a third of the RAM.

A monitor learns in a copy of each asset's memory, and seldom looks at the model's own again. On a large site those
originals would take nearly as much RAM as the monitor itself.
"""

import zlib
from dataclasses import replace
from functools import lru_cache
from typing import Any, overload

import numpy as np

from edged.detection.arrays import Records
from edged.detection.baseline.memory import Memory

_WORD = 8  # The bytes in a word. Each of the large fields is a whole number of words.
_LARGE_FIELDS = ("sensors", "groups", "cells", "charts", "peaks", "peak_cycles")


class CompressedMemory:
    def __init__(self, memory: Memory) -> None:
        arrays = {name: getattr(memory, name) for name in _LARGE_FIELDS}
        self.contents = {name: (one.shape, _compressed(one)) for name, one in arrays.items()}
        empty: dict[str, Any] = {name: np.empty(0, one.dtype) for name, one in arrays.items()}
        self.rest = replace(memory, **empty)


def _compressed(array: Records) -> bytes:
    """Compress an array.

    As in Blosc, the like bytes of neighbouring words, such as exponents, are first put together.
    """
    return zlib.compress(np.frombuffer(array.tobytes(), np.uint8).reshape(-1, _WORD).T.tobytes(), 1)


def _decompressed(content: bytes) -> bytes:
    return np.frombuffer(zlib.decompress(content), np.uint8).reshape(_WORD, -1).T.tobytes()


@lru_cache(1)  # Whoever asks for one asset's memory usually asks several times running.
def _expanded(compressed: CompressedMemory) -> Memory:
    """Return the memory, with its large arrays read-only, since anything written to them would be lost."""
    arrays: dict[str, Any] = {
        name: np.frombuffer(_decompressed(content), getattr(compressed.rest, name).dtype).reshape(shape)
        for name, (shape, content) in compressed.contents.items()
    }
    return replace(compressed.rest, **arrays)


class MemoryField:
    """A descriptor for a dataclass field that may be set to a compressed memory, and always reads as a `Memory`."""

    @overload
    def __get__(self, holder: None, owner: type) -> None: ...

    @overload
    def __get__(self, holder: object, owner: type) -> Memory | None: ...

    def __get__(self, holder: object, owner: type) -> Memory | None:
        held: Memory | CompressedMemory | None = None if holder is None else vars(holder)["_memory"]
        return _expanded(held) if isinstance(held, CompressedMemory) else held

    def __set__(self, holder: object, memory: Memory | CompressedMemory | None) -> None:
        vars(holder)["_memory"] = memory
