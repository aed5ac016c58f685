"""What commands show: progress, tables and notes."""

import contextlib
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from dcep_components.base.files import printable

_QUIET_SECONDS = 5.0  # between lines of progress in a log


def print_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Rows in aligned columns: text to the left, then numbers to the right. Nothing is ever cut to fit."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            c.ljust(w) if n < text_columns else c.rjust(w) for n, (c, w) in enumerate(zip(row, widths, strict=True))
        ]
        print(printable("  ".join(cells)).rstrip())


def print_paragraph(text: str) -> None:
    """Wrapped on a terminal, and on one line in a log."""
    text = printable(text)
    print(textwrap.fill(text, min(shutil.get_terminal_size().columns, 120)) if sys.stdout.isatty() else text)


def print_notes(notes: Iterable[str], label: str = "note") -> None:
    for note in notes:
        print(f"{label}: {printable(note)}")


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[str, float], None]]:
    """A progress callback: bars on a terminal, and an occasional line in a log."""
    if not sys.stderr.isatty():
        yield _logger()
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bars:
        bar = bars.add_task("Starting", total=1)
        yield lambda task, done: bars.update(bar, description=escape(printable(task)), completed=min(done, 0.999))


def _logger() -> Callable[[str, float], None]:
    last_task, last_time = "", 0.0

    def log(task: str, done: float) -> None:
        nonlocal last_task, last_time
        if (task != last_task or time.monotonic() - last_time > _QUIET_SECONDS) and done < 1:
            last_task, last_time = task, time.monotonic()
            print(f"{printable(task)}: {done:.0%}", file=sys.stderr, flush=True)

    return log
