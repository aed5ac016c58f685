"""Keeps the results of long searches in the user's cache, so that a plant's are found only once."""

import contextlib
import functools
import hashlib
import io
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dcep_assembly.evaluation import cache
from dcep_components.base.errors import InputError

Arrays = dict[str, np.ndarray]
_SUFFIX = ".npz"
_UNUSABLE = OSError, InputError, cache.SharedCacheError  # the compiler says so; results are the same without a cache


class Kept:
    """Results that depend on `facts` alone, and on the code of this folder."""

    def __init__(self, *facts: object) -> None:
        self._key = _digest(repr((facts, _code(), np.__version__)).encode())

    def __call__(self, name: object, find: Callable[[], Arrays]) -> Arrays:
        """What `find` gives, or gave before under that name."""
        key = _digest(repr((self._key, name)).encode())
        with contextlib.suppress(*_UNUSABLE):
            if path := cache.find(key, _SUFFIX):
                with np.load(path, allow_pickle=False) as file:
                    return dict(file)
        arrays, written = find(), io.BytesIO()
        np.savez(written, **arrays)  # type: ignore[arg-type]
        with contextlib.suppress(*_UNUSABLE):
            cache.store(key, written.getvalue(), _SUFFIX)
        return arrays

    def array(self, name: object, find: Callable[[], np.ndarray]) -> np.ndarray:
        return self(name, lambda: {"array": find()})["array"]


@functools.cache
def _code() -> str:
    return _digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py*"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
