"""Reading users' text files, and replacing files without ever leaving half of one."""

import codecs
import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from dcep_components.base.errors import InputError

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
            content = file.read(limit + 1) if size <= limit else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:,.0f} MB. Check that it is the right file.")
    return content


def decode(content: bytes, path: str | Path) -> str:
    """Text from its byte-order mark, else UTF-16 by its zero bytes, UTF-8 or Windows-1252; lines end in a newline."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings:
        head = content[:4096]
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4:
            encodings = ["utf-16-be" if even > odd else "utf-16-le"]
        else:
            encodings = ["utf-8", "cp1252"]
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
def replacing(path: str | Path) -> Iterator[Path]:
    """Yields a scratch path beside `path`, which takes its place only if the block ends without an error."""
    target = Path(path)
    scratch = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: str | Path, text: str) -> None:
    """Replaces a file atomically with UTF-8 text."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def inert(text: str) -> str:
    """Text for a CSV cell: with an apostrophe before it if a spreadsheet would take it for a formula."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
