"""The code behind a result: the user's own modules, which travel with a job, and installed ones, which must match."""

import ast
import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import site
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import attrs

from dcep_components.base.errors import InputError

_OWN = ("dcep", "dcep_assembly", "dcep_components", "dcep_control")
_NUMERICAL = ("casadi", "cvxpy", "numpy", "scipy")
_KNOWN = {*_OWN, *_NUMERICAL, *sys.stdlib_module_names, "attr", "attrs", "__main__"}


@attrs.frozen
class Module:
    """A module of the user's, as text."""

    source: str
    origin: str | None
    folders: list[str] | None  # of a package


@attrs.frozen
class Code:
    """The modules that some classes need beyond dcep."""

    modules: Mapping[str, Module] = attrs.Factory(dict)
    packages: Mapping[str, str] = attrs.Factory(dict)  # the digest of each installed one that defines a class

    @classmethod
    def of(cls, homes: Iterable[str], imported: Iterable[str]) -> Self:
        """For classes defined in `homes`, which also use `imported`."""
        tops = sorted({name.partition(".")[0] for name in homes} - _KNOWN)
        modules: dict[str, Module] = {}
        waiting, seen = [*homes, *imported], set()
        while waiting:
            name = waiting.pop()
            if name not in seen and (module := _users_module(name)):
                modules[name] = module
                waiting += _imported_by(name, module)
            seen.add(name)
        for parent in [name.rsplit(".", cut)[0] for name in modules for cut in range(1, name.count(".") + 1)]:
            if _find(parent) is None:  # a test runner or a loader made it up
                modules[parent] = Module("", None, [])
        return cls(dict(sorted(modules.items())), {top: package_digest(top) for top in tops if top not in modules})

    @property
    def content(self) -> tuple[Any, ...]:
        """All that decides what it does, which leaves out where its files are."""
        return {name: module.source for name, module in self.modules.items()}, dict(self.packages)

    def __or__(self, other: "Code") -> "Code":
        return Code({**self.modules, **other.modules}, {**self.packages, **other.packages})

    def install(self) -> None:
        """Makes this process import the user's modules from the text held here, whatever is on its disk."""
        sys.meta_path.insert(0, _Importer(self.modules))


def installation() -> dict[str, str]:
    """The digest of dcep's own code, and the versions of the libraries that compute its numbers."""
    return {name: package_digest(name) for name in _OWN} | {name: version(name) for name in _NUMERICAL}


def check_installation(expected: Mapping[str, str]) -> None:
    """Refuses to work with other code than the sweep's results will be filed under."""
    found = installation()
    if differing := [name for name, mark in expected.items() if (found.get(name) or package_digest(name)) != mark]:
        raise InputError(
            f"The worker's {', '.join(differing)} is not what this sweep started with. "
            "Install the same versions on every machine, and run the sweep again."
        )


def package_digest(name: str) -> str:
    """The digest of a top-level package's source, or nothing if it is not installed."""
    if (spec := _find(name)) is None:
        return ""
    files = [file for folder in spec.submodule_search_locations or () for file in Path(folder).rglob("*.py")]
    digest = hashlib.sha256()
    for file in sorted(files or [Path(spec.origin or "")], key=Path.as_posix):
        if file.is_file():
            digest.update(file.name.encode() + file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _find(name: str) -> importlib.machinery.ModuleSpec | None:
    """Where a module is, without running it or its package."""
    if spec := getattr(sys.modules.get(name), "__spec__", None):
        return spec
    parent, _, _ = name.rpartition(".")
    try:
        if not parent:
            return importlib.util.find_spec(name)
        folders = getattr(_find(parent), "submodule_search_locations", None)
        return importlib.machinery.PathFinder.find_spec(name, list(folders)) if folders else None
    except (ImportError, ValueError, KeyError):
        return None


def _users_module(name: str) -> Module | None:
    if name.partition(".")[0] in _KNOWN or (spec := _find(name)) is None:
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    libraries = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
    place = Path(spec.origin or next(iter(folders or ()), ""))
    if any(place.is_relative_to(folder) for folder in libraries) or {"site-packages", "dist-packages"} & {*place.parts}:
        return None
    if spec.origin is None:  # a folder without __init__.py
        return Module("", None, folders)
    if place.suffix != ".py" or not place.is_file():
        return None
    return Module(importlib.util.decode_source(place.read_bytes()), spec.origin, folders)


def _imported_by(name: str, module: Module) -> Iterator[str]:
    """Every name that may be a module that it imports, at its top or inside a function."""
    if parent := name.rpartition(".")[0]:
        yield parent
    try:
        tree = ast.parse(module.source)
    except SyntaxError:
        return  # importing it will say so
    package = (name if module.folders is not None else parent).split(".")
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) - node.level + 1] if node.level else []
            origin = ".".join(filter(None, [*above, node.module]))
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, modules: Mapping[str, Module]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        if (module := self._modules.get(name)) is None:
            return None
        spec = importlib.machinery.ModuleSpec(name, self, origin=module.origin)
        spec.submodule_search_locations, spec.has_location = module.folders, module.origin is not None
        return spec

    def exec_module(self, module: Any) -> None:
        held = self._modules[module.__name__]
        exec(compile(held.source, held.origin or module.__name__, "exec"), vars(module))
