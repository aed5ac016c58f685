"""Digests of what a result depends on, which are the same in every process and on every machine."""

import copyreg
import dis
import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from dcep.workers.user_code import Code

_PLAIN = (types.NoneType, types.EllipsisType, bool, int, float, complex, str, bytes)
# What Python keeps in a class for its own use. Some of it changes as the class is used.
_BOOKKEEPING = ("__dict__", "__weakref__", "__slotnames__", "_abc_impl", "__attrs_props__", "__firstlineno__")


class Fingerprint:
    """The digest of some objects' content and code, and the code that another process needs to rebuild them."""

    def __init__(self, *things: Any) -> None:
        self._hash = hashlib.sha256()
        self._modules: set[str] = set()
        self._homes: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}  # by id; each is kept alive, so that its id stays its own
        self.unimportable: list[str] = []  # classes and functions of a script, a notebook or a function's body
        self._add(things)
        self.code = Code.of(frozenset(self._homes), frozenset(self._modules))
        self._add(self.code.content)
        self.digest = self._hash.hexdigest()

    def _add(self, thing: Any) -> None:
        if type(thing) in _PLAIN:
            self._hash.update(ascii(thing).encode() + b",")
        elif id(thing) in self._seen:
            self._hash.update(b"#%d," % self._seen[id(thing)][0])
        else:
            if type(thing) not in (tuple, frozenset):  # whether equal ones are one object is up to Python
                self._seen[id(thing)] = len(self._seen), thing
            self._hash.update(b"(")
            for part in self._parts(thing):
                self._add(part)
            self._hash.update(b")")

    def _parts(self, thing: Any) -> Iterator[Any]:
        kind = type(thing)
        if kind in (list, tuple):
            yield from (kind.__name__, *thing)
        elif kind in (dict, types.MappingProxyType):
            yield from ("dict", *thing.items())
        elif kind in (set, frozenset):
            yield from ("set", *sorted(thing, key=repr))
        elif kind is np.ndarray and not thing.dtype.hasobject:
            yield from (thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest())
        elif isinstance(thing, types.ModuleType):
            self._modules.add(thing.__name__)
            yield thing.__name__
        elif isinstance(thing, type | types.FunctionType):
            yield from self._definition(thing)
        elif isinstance(thing, types.CodeType):
            yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_exceptiontable)
        elif isinstance(thing, property):
            yield from (thing.fget, thing.fset)
        elif isinstance(thing, staticmethod | classmethod):
            yield from (kind, thing.__func__)
        elif isinstance(thing, functools.cached_property):
            yield thing.func
        else:
            reduced = copyreg.dispatch_table[kind](thing) if kind in copyreg.dispatch_table else thing.__reduce_ex__(4)
            if isinstance(reduced, str):  # known by its name, as a cached function is
                yield from (reduced, getattr(thing, "__wrapped__", None))
            else:
                yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)

    def _definition(self, thing: Any) -> Iterator[Any]:
        module, name = thing.__module__, thing.__qualname__
        yield from (module, name)
        if isinstance(thing, type):
            yield thing.__bases__
        if module not in (None, "__main__") and module in sys.modules:
            self._homes.add(module)
            if "<" not in name:
                return
        self.unimportable.append(name)
        if isinstance(thing, type):
            yield {key: value for key, value in sorted(vars(thing).items()) if _is_written(key, value)}
            return
        names = _names(thing.__code__)
        self._modules.update(_imports(thing.__code__))
        yield from (thing.__code__, thing.__defaults__, thing.__kwdefaults__)
        yield [cell.cell_contents for cell in thing.__closure__ or ()]
        yield {name: thing.__globals__[name] for name in sorted(names) if name in thing.__globals__}


def _is_written(key: str, value: Any) -> bool:
    """Whether a class's member comes from its author. What attrs generates follows from its fields."""
    is_generated = isinstance(value, types.FunctionType) and value.__code__.co_filename.startswith("<attrs generated")
    return not (is_generated or key in _BOOKKEEPING or isinstance(value, types.MemberDescriptorType))


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _names(code: types.CodeType) -> set[str]:
    return {name for part in _nested(code) for name in part.co_names}


def _imports(code: types.CodeType) -> set[str]:
    return {
        step.argval for part in _nested(code) for step in dis.get_instructions(part) if step.opname == "IMPORT_NAME"
    }
