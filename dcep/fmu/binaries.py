"""An FMU's shared libraries, by their paths under binaries/."""

import logging
import struct
import sys

from dcep_assembly.evaluation.toolchain import shared_library, zig
from dcep_components.base.errors import InputError

_SYSTEMS = {"linux": ("linux", ".so"), "win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
_TARGETS = {
    "linux": ["x86_64-linux-gnu.2.17"],  # an old glibc, so that any distribution loads it
    "win32": ["x86_64-windows-gnu"],
    "darwin": ["x86_64-macos", "aarch64-macos"],
}
_PAGE_BITS = 14


def binaries(source: str, identifier: str, all_platforms: bool) -> dict[str, bytes]:
    if all_platforms and not zig():
        raise InputError('Binaries for other platforms need the compiler that `pip install "dcep[fast]"` brings.')
    try:
        if all_platforms:
            return {_path(system, 64, identifier): _cross_built(source, system) for system in _TARGETS}
        system = sys.platform if sys.platform in _SYSTEMS else "linux"
        return {_path(system, 8 * struct.calcsize("P"), identifier): shared_library(source)}
    except OSError as error:
        if all_platforms:
            raise InputError(f"The FMU's binaries cannot be built: {error}.") from None
        logging.getLogger("dcep").warning(f"The FMU holds only C source, which your tool must compile: {error}.")
        return {}


def _path(system: str, bits: int, identifier: str) -> str:
    folder, suffix = _SYSTEMS[system]
    return f"{folder}{bits}/{identifier}{suffix}"


def _cross_built(source: str, system: str) -> bytes:
    libraries = [shared_library(source, [zig(target) or []]) for target in _TARGETS[system]]
    return libraries[0] if len(libraries) == 1 else _universal(libraries)


def _universal(libraries: list[bytes]) -> bytes:
    """One Mach-O file for several processors, since FMI 2.0 has a single folder for macOS."""
    page = 1 << _PAGE_BITS
    header, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        body += bytes(-len(body) % page)
        processor, variant = struct.unpack_from("<II", library, 4)
        header += struct.pack(">5I", processor, variant, page + len(body), len(library), _PAGE_BITS)
        body += library
    return header.ljust(page, b"\0") + body
