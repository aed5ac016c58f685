import contextlib
import signal
import sys
import time

import pytest

from dcep.commands.interrupts import insistent_ctrl_c


def test_ctrl_c_that_a_library_swallows_still_ends_the_command():
    before, finished = signal.signal(signal.SIGINT, signal.default_int_handler), False
    with pytest.raises(SystemExit) as ended, insistent_ctrl_c():
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        for _ in range(3000):
            time.sleep(0.01)
        finished = True
    signal.signal(signal.SIGINT, before)
    assert (ended.value.code, finished) == (130, False)


def test_ctrl_c_inside_a_finaliser_ends_the_command_quietly(monkeypatch):
    class Pressed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class Broken:
        def __del__(self):
            raise ValueError

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", lambda unraisable: reported.append(unraisable.exc_type))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(SystemExit) as ended, insistent_ctrl_c():
        Broken()
        Pressed()
        for _ in range(3000):
            time.sleep(0.01)
        reported.append("not interrupted")
    signal.signal(signal.SIGINT, before)
    assert (ended.value.code, reported) == (130, [ValueError])
