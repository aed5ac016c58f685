"""Makes Ctrl-C or SIGTERM end a command tidily, even where a library swallows it, as CasADi does at times."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_RETRY_SECONDS = 0.05
_USUAL_HANDLERS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler} | {
    getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)
}


@contextlib.contextmanager
def insistent_ctrl_c() -> Iterator[None]:
    """Exits with 128 plus the signal's number, whatever exception the signal has become on the way."""
    # A signal that the caller ignores or handles, as under nohup, is left alone.
    taken = {number: usual for number, usual in _USUAL_HANDLERS.items() if signal.getsignal(number) == usual}
    if threading.current_thread() is not threading.main_thread() or not taken:
        yield
        return
    received: list[int] = []
    ended = threading.Event()

    def press_again() -> None:
        if not ended.wait(_RETRY_SECONDS):
            _thread.interrupt_main(signal.Signals(received[0]))

    class Interrupt(KeyboardInterrupt):
        def __del__(self) -> None:  # one that is still on its way out is never freed, so this one was swallowed
            if not ended.is_set():
                threading.Thread(target=press_again, daemon=True).start()

    def handle(number: int, frame: Any) -> None:
        received.append(number)
        raise Interrupt

    report = sys.unraisablehook

    def report_others(unraisable: Any) -> None:
        # Python swallows one that lands in a finaliser. It is pressed again, so its traceback would be noise.
        if not isinstance(unraisable.exc_value, Interrupt):
            report(unraisable)

    sys.unraisablehook = report_others
    for number in taken:
        signal.signal(number, handle)
    try:
        yield
    finally:
        ended.set()
        for number, usual in taken.items():
            signal.signal(number, usual)
        sys.unraisablehook = report
        if received:
            sys.exit(128 + received[0])
