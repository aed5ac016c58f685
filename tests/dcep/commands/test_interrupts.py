import contextlib
import signal
import sys
import time

import pytest

import dcep
from dcep.cli import main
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


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_while_writing_leaves_the_earlier_files_and_no_others(tmp_path, monkeypatch):
    dcep.synthetic_scenario(0.1).save(tmp_path / "day.csv")
    command = ["simulate", "paper", "--controller", "baseline", "--scenario", str(tmp_path / "day.csv")]
    (out := tmp_path / "out").mkdir()
    (out / "summary.json").write_text("earlier")

    def interrupted(columns):
        yield b"time"
        assert len(list(out.glob(".*.part"))) == 3
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("dcep.results.csv_pieces", interrupted)
    with pytest.raises(SystemExit) as ended:
        main([*command, "--out", str(out)])
    assert ended.value.code == 143 and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert {path.name: path.read_text() for path in out.iterdir()} == {"summary.json": "earlier"}
