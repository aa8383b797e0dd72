"""Decorators for code that is compiled at its first call, with a disk cache that may be missing, torn or stale.

Division by zero gives inf or NaN, as in NumPy. Import other kernels and constants by name (`from x import y`):
that is how the cache learns what a kernel depends on.

A *kernel* is called from Python, and its machine code is cached. A *subkernel* is compiled into each kernel that
calls it. Inside either, a record's fields are attributes, as in `track.level`; NumPy needs `track["level"]`.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import intrinsic, overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_CACHE_LINE = 64  # The bytes that a processor loads at a time.
_DIGEST_SIZE = 32  # The bytes of the SHA-256 checksum at the start of each cache file.
_sources: dict[Callable[..., Any], bytes] = {}  # For each decorated function, the digest of its source file.
# For `bound`: the compiled entry point of each kernel, by the types of its arguments.
_entries: dict[Any, Callable[..., Any]] = {}
# For each function that `by_state` made, the functions that it chooses between.
_cases: dict[Callable[..., Any], tuple[Callable[..., Any], ...]] = {}
saved_kernels: set[Path] = set()  # The files that this process has put in the cache.


def _compiler(**options: bool) -> Callable[[Function], Function]:
    """Return a decorator that compiles a function with these options of `numba.njit`, and caches it on disk."""

    def decorate(function: Function) -> Function:
        _remember_source(function)
        compiled = numba.njit(**_OPTIONS, **options)(function)
        if not numba.config.DISABLE_JIT:
            with contextlib.suppress(RuntimeError, OSError):  # Nowhere to write: compile at each start.
                cache = FunctionCache(function)
                cache._cache_file = _CheckedFiles(Path(cache.cache_path), function)
                compiled._cache = _ForgivingCache(cache)
        return cast(Function, compiled)

    return decorate


def _callee(**options: Any) -> Callable[[Function], Function]:
    """Return a decorator that lets kernels call a function, which stays a plain function for Python."""

    def decorate(function: Function) -> Function:
        _remember_source(function)
        return cast(Function, register_jitable(**_OPTIONS, **options)(function))

    return decorate


# The general decorator. Such a kernel may allocate arrays, and releases the GIL.
kernel = _compiler(nogil=True)
# A lean kernel neither creates nor returns arrays. With no reference counts it compiles and runs faster. This kind
# releases the GIL, for threads that run side by side.
threaded_lean_kernel = _compiler(nogil=True, _nrt=False)
# This kind keeps the GIL, which a cycle could otherwise wait milliseconds to get back.
lean_kernel = _compiler(_nrt=False)
# A subkernel is for kernels to call. It compiles faster than a kernel, and is plain Python when Python calls it. A
# large callee is better made a lean kernel, since it is then cached, and compiled once for all its callers.
subkernel = _callee()
# This kind is always inlined, for where passing many arrays would cost more than the work.
inline_subkernel = _callee(forceinline=True)
# In this kind, sums may be reordered, so that they can use the processor's vector units.
vector_subkernel = _callee(fastmath={"reassoc", "contract"})


def bound(compiled: Callable[..., Any], *state: Any) -> Any:
    """Return the kernel with its first arguments fixed to `state`, like `functools.partial`.

    The kernel is compiled at the first call. Later calls skip the check of argument types, which can cost more than a
    small cycle. So they must pass exactly the types of the first call, with arrays contiguous.
    """

    def first_call(*arguments: Any) -> Any:
        entry = compiled
        if not numba.config.DISABLE_JIT:
            key = compiled, _kind(arguments)
            if key not in _entries:
                _entries[key] = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
            entry = _entries[key]
        # Point the partial at the machine code itself, so that this function runs only once.
        cast(Any, itself()).__setstate__((entry, state, {}, None))
        return entry(*arguments)

    call = functools.partial(first_call, *state)
    # The reference is weak, since a reference cycle would keep the state's arrays until a full garbage collection.
    itself = weakref.ref(call)
    return call


def _kind(value: Any) -> Any:
    """Return a key for all that numba's type of a value depends on. It is far quicker to find than the type."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def by_state(cases: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """Return a subkernel that calls one of `cases`, chosen at compile time by the type of its first argument."""

    def call(state: Any, *arguments: Any) -> Any:
        return cases[type(state)](state, *arguments)

    def choose(state: Any, *arguments: Any) -> Any:
        case = cases[state.instance_class]
        return lambda state, *arguments: case(state, *arguments)

    overload(call, jit_options=_OPTIONS, strict=False)(choose)
    _remember_source(call)
    _cases[call] = tuple(cases.values())
    return call


def prefetch(array: Any, index: int) -> None:
    """Ask the processor to start loading `array[index]`, a record or a subarray, which a kernel will soon need.

    A large plant's records outgrow the cache, and its reads come in no order that the processor could foresee.
    """


def _compiled_prefetch(array: Any, index: Any) -> Callable[..., None]:
    def fetch(array: Any, index: int) -> None:
        start = np.intp(array.ctypes.data) + index * array.strides[0]
        for address in range(start, start + array.strides[0], _CACHE_LINE):
            _prefetch_line(address)

    return fetch


def _typed_prefetch_line(_typing: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # The three numbers ask for a read, to be kept in every level of the cache, of data and not code.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), number(0), number(3), number(1)])

    return numba.void(address), generate


_prefetch_line = intrinsic(_typed_prefetch_line)
overload(prefetch, jit_options=_OPTIONS, strict=False)(_compiled_prefetch)


def _remember_source(function: Callable[..., Any]) -> None:
    # The source is read now, since an upgrade may replace the file before the first call.
    try:
        path = Path(inspect.getfile(function))
        _sources[function] = _file_digest(path, path.stat().st_mtime_ns)
    except OSError:
        _sources[function] = function.__code__.co_code


@functools.cache
def _file_digest(path: Path, _modified: int) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


# Kernels name these modules too, but reach no kernel or constant of ours through them.
_LIBRARIES = ("math", "numba", "numpy")


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _global_values(function: Any) -> Iterator[Any]:
    """Yield what the names in `function` may stand for: its globals, and attributes of our modules that it names."""
    names = list(_global_names(function.__code__))
    for name in names:
        value = function.__globals__.get(name)
        yield value
        if inspect.ismodule(value) and value.__name__.partition(".")[0] not in _LIBRARIES:
            yield from map(vars(value).get, names)


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """Yield the source digest of every kernel that `function` reaches, and the constants compiled into them."""
    seen.add(function)
    yield _sources[function]
    for case in _cases.get(function, ()):
        yield from _ingredients(case, seen)
    for value in _global_values(function):
        value = getattr(value, "py_func", value)
        if inspect.isfunction(value):
            if value in _sources and value not in seen:
                yield from _ingredients(value, seen)
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, int | float | str | tuple | np.generic | np.dtype):
            yield repr(value).encode()


class _CheckedFiles:
    """Stores one file for each signature, behind a checksum, since LLVM would crash on damaged machine code.

    The checksum also covers the kernel's ingredients, so a file that is stale reads as a miss.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._function = function

    def load(self, key: Any) -> Any:
        stored = self._path(key).read_bytes()
        payload = stored[_DIGEST_SIZE:]
        return pickle.loads(payload) if stored[:_DIGEST_SIZE] == self._checksum(payload) else None

    def save(self, key: Any, data: Any) -> None:
        payload = dumps(data)
        handle, name = tempfile.mkstemp(dir=self._folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(self._checksum(payload) + payload)
            Path(name).chmod(0o644)
            saved_kernels.add(Path(name).replace(self._path(key)))
        finally:
            Path(name).unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature, processor, (_, closure) = key
        identity = repr((signature, processor, closure, sys.implementation.cache_tag))
        variant = hashlib.sha256(identity.encode()).hexdigest()[:16]
        return self._folder / f"{self._function.__module__}.{self._function.__name__}.{variant}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        versions = repr((numba.__version__, np.__version__, _OPTIONS)).encode()
        return hashlib.sha256(b"".join([versions, *_ingredients(self._function, set()), payload])).digest()


class _ForgivingCache:
    """Treats any failure of the cache as a miss."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache
        self.cache_path = cache.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            # numba's own `load_overload` first imports its whole compiler. Machine code needs only the runtime.
            rtsys.initialize(context)
            return self._cache._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(signature, compiled)
