"""Keeps the import paths of earlier releases, for `edged` and `edged_drivers`. Each has its tables in `_moved`."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType


class OldPaths:
    """An import finder. It imports nothing until an old path is asked for, so it adds nothing to a start.

    `modules` gives the present path of each module that has moved, and a package's submodules moved with it.
    `names` gives the present "module:name" of each "module:name" that was renamed or has left its module.
    """

    def __init__(self, modules: Mapping[str, str], names: Mapping[str, str]) -> None:
        self._modules = modules
        self._names: dict[str, dict[str, str]] = {}  # By the present path of the module that had them.
        for old, present in names.items():
            module, _, name = old.partition(":")
            self._names.setdefault(self.present_path(module), {})[name] = present
        self._emptied = {path.rpartition(".")[0] for path in modules}  # Packages that may be gone.

    def install(self) -> None:
        # Python's own finder must come later, or it would load a moved package's submodules again under old names.
        sys.meta_path.insert(0, self)

    def present_path(self, path: str) -> str:
        package, _, module = path.rpartition(".")
        if package in self._modules:
            return f"{self._modules[package]}.{module}"
        return self._modules.get(path, path)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        if (present := self.present_path(name)) != name:
            from importlib.util import find_spec

            return ModuleSpec(name, _Alias(present)) if find_spec(present) else None  # type: ignore[arg-type]
        if name in self._names:
            spec = PathFinder.find_spec(name, path)
            if spec and isinstance(spec.loader, SourceFileLoader):
                spec.loader = _WithOldNames(name, spec.loader.path, self._names[name])
            return spec
        if name in self._emptied and path is not None:
            return PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=True)
        return None


class _Alias:
    """Loads an old path as the very module that is now at another.

    It has a loader's methods but not the base class, whose module takes milliseconds to import.
    """

    def __init__(self, present: str) -> None:
        self._present = present

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = import_module(self._present)
        spec.loader_state = module.__spec__
        return module

    def exec_module(self, module: ModuleType) -> None:
        """The module has run already. Python has just given it the old path's spec, so it gets its own back."""
        assert module.__spec__
        module.__spec__ = module.__spec__.loader_state


class _WithOldNames(SourceFileLoader):
    """Loads a module as usual, and lets it fetch each name that it has lost when that is asked for."""

    def __init__(self, name: str, path: str, names: Mapping[str, str]) -> None:
        super().__init__(name, path)
        self._names = names

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = self._fetch
        super().exec_module(module)

    def _fetch(self, name: str) -> object:
        if name not in self._names:
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        from pkgutil import resolve_name

        return resolve_name(self._names[name])
