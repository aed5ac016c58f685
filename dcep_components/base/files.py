"""Reading users' text files, and replacing files without ever leaving half of one."""

import codecs
import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dcep_components.base.errors import InputError

_PIECE = 1 << 20  # bytes
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """A file's content, refused without reading it if it is over `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = bytearray()
            # In pieces, since a read reserves all that it asks for, and a pipe does not tell its size.
            while max(size, len(content)) <= limit and (piece := file.read(_PIECE)):
                content += piece
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:,.0f} MB. Check that it is the right file.")
    return bytes(content)


def decode(content: bytes, path: str | Path) -> str:
    """Text by its byte-order mark, else UTF-16 by its zero bytes, UTF-8, Shift-JIS or Windows-1252, with LF lines."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings:
        head = content[:4096]
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4:
            encodings = ["utf-16-be" if even > odd else "utf-16-le"]
        else:
            # Most bytes are valid in both of these, so Shift-JIS must show itself by a run of Japanese letters.
            japanese = re.search("[\u3041-\u30fc]{2}|[\u4e00-\u9fff]{3}", content[:65536].decode("cp932", "replace"))
            encodings = ["utf-8", *(["cp932"] if japanese else []), "cp1252"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeDecodeError):
            text = content.decode(encoding)
            if "\0" not in text:
                return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not text in a known encoding. Save it as UTF-8.")


def read_text(path: str | Path, limit: int) -> str:
    """A text file of at most `limit` bytes, in any usual encoding."""
    return decode(read_bytes(path, limit), path)


@contextlib.contextmanager
def replacing_all(paths: Sequence[str | Path]) -> Iterator[list[Path]]:
    """Yields a scratch path beside each path. If the block ends without an error, all take their places, or none."""
    targets = list(map(Path, paths))
    scratches, backups = ([target.parent / f".{os.urandom(8).hex()}.part" for target in targets] for _ in range(2))
    at_fault: Any = targets[0] if len(targets) == 1 else targets[0].parent
    begun = []
    try:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        yield scratches
        for at_fault, scratch, backup in zip(targets, scratches, backups, strict=True):
            if len(targets) > 1:
                _keep(at_fault, backup)
                begun.append((at_fault, scratch, backup))
            scratch.replace(at_fault)
    except BaseException as error:
        for target, scratch, backup in begun:
            if not scratch.exists():
                backups.remove(backup)  # should this fail too, the earlier content is still there
                backup.replace(target) if os.path.lexists(backup) else target.unlink()
        if not isinstance(error, OSError):
            raise
        remedy = "Close it in other programs, or choose" if isinstance(error, PermissionError) else "Choose"
        raise InputError(f"{at_fault}: cannot be written ({error.strerror}). {remedy} another place.") from None
    finally:
        for leftover in scratches + backups:
            with contextlib.suppress(OSError):
                leftover.unlink()


def _keep(path: Path, backup: Path) -> None:
    """Leaves `path` where it is, so that a reader never finds it missing."""
    if os.path.lexists(path):
        try:
            os.link(path, backup, follow_symlinks=False)
        except (OSError, NotImplementedError):
            shutil.copy2(path, backup, follow_symlinks=False)


@contextlib.contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yields a scratch path beside `path`, which takes its place only if the block ends without an error."""
    with replacing_all([path]) as (scratch,):
        yield scratch


def write_all(contents: Mapping[Path, str | Iterable[bytes]]) -> None:
    """Replaces all of these files or none. Each is text, which is written as UTF-8, or pieces of bytes."""
    with replacing_all(list(contents)) as scratches:
        for scratch, content in zip(scratches, contents.values(), strict=True):
            with scratch.open("wb") as file:
                file.writelines([content.encode(errors="replace")] if isinstance(content, str) else content)


def write_text(path: str | Path, text: str) -> None:
    """Replaces a file atomically with UTF-8 text."""
    write_all({Path(path): text})


def printable(text: str) -> str:
    """Users' text without control characters, which a terminal would act on and XML cannot hold."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def inert(text: str) -> str:
    """Text for a CSV cell: with an apostrophe before it if a spreadsheet would take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
