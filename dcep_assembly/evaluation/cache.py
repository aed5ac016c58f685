"""The folder of compiled steps. Its files are code that gets run, so only its owner may be able to write them."""

import hashlib
import os
import stat
import sys
from pathlib import Path

from dcep_components.base.files import replacing

SUFFIX = ".dll" if sys.platform == "win32" else ".so"


class SharedCacheError(Exception):
    """Others can write to the cache's folder."""


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dcep"
    return Path(os.environ.get("DCEP_CACHE") or default).absolute()


def find(key: str, suffix: str = SUFFIX) -> Path | None:
    """The library stored under `key`, if it is private and whole: loading a damaged one can crash the process."""
    if not cache_folder().is_dir():
        return None
    for path in _checked_folder().glob(f"{key}-*{suffix}"):
        if _is_private(path.lstat()) and path.name == _name(key, path.read_bytes(), suffix):
            return path
    return None


def store(key: str, library: bytes, suffix: str = SUFFIX) -> Path:
    cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    if found := find(key, suffix):  # another process was quicker, and Windows cannot replace a library that is loaded
        return found
    path = _checked_folder() / _name(key, library, suffix)
    with replacing(path) as scratch:
        scratch.touch(mode=0o700)
        scratch.write_bytes(library)
    return path


def _name(key: str, library: bytes, suffix: str) -> str:
    return f"{key}-{hashlib.sha256(library).hexdigest()[:32]}{suffix}"


def _checked_folder() -> Path:
    folder = cache_folder()
    if not _is_private(folder.stat()):
        raise SharedCacheError(
            f"Other users can write to the cache {folder}, so it is not used and each run compiles anew."
            " Make it private with `chmod 700`, or name a folder of your own in DCEP_CACHE."
        )
    return folder


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # its modes say nothing of who may write; a user's profile is private by default
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
