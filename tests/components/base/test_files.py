import io
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcep
from dcep_components.base.csv_text import csv_pieces
from dcep_components.base.files import read_bytes, write_all


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("error", [PermissionError(13, "Permission denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("locked", ["a", "c", "d"])
def test_one_locked_file_leaves_the_whole_folder_as_it_was(locked, links, error, tmp_path, monkeypatch):
    write_all({tmp_path / name: f"old {name}" for name in "acd"})
    before, replace = contents(tmp_path), Path.replace

    def refusing(path, target):
        if target.name == locked:
            raise error
        return replace(path, target)

    def unsupported(*paths, **options):
        raise OSError

    monkeypatch.setattr(Path, "replace", refusing)
    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises((dcep.InputError, KeyboardInterrupt)) as raised:
        write_all({tmp_path / name: "new" for name in "abcd"})
    assert contents(tmp_path) == before
    assert raised.value is error or str(raised.value).startswith(f"{tmp_path / locked}: cannot be written")


def test_results_are_saved_whole_or_not_at_all(tmp_path):
    old, new = (dcep.compare("paper", dcep.synthetic_scenario(days), ["baseline"]) for days in (0.1, 0.2))
    for blocked in ("baseline.csv", "summary.json", "report.html"):
        old.save(folder := tmp_path / blocked)
        (folder / blocked).unlink()
        before = contents(folder)
        (folder / blocked).mkdir()
        with pytest.raises(dcep.InputError, match="cannot be written"):
            new.save(folder)
        (folder / blocked).rmdir()
        assert contents(folder) == before


def test_reading_a_small_file_reserves_little_whatever_the_limit(tmp_path):
    (path := tmp_path / "small.csv").write_bytes(b"1,2\n" * 500)
    tracemalloc.start()
    content, (_, most) = read_bytes(path, 2_000_000_000), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert content == path.read_bytes() and most < 5e6
    with pytest.raises(dcep.InputError, match="larger than the limit"):
        read_bytes(path, 1999)


def test_a_csv_holds_every_bit_of_its_numbers_and_keeps_text_as_text():
    numbers = np.random.default_rng(0).normal(size=10_000) * 10.0 ** np.resize(np.arange(-30, 30), 10_000)
    words = ["=1+1", 'a "b", c', "", "two\nlines", "é"] * 2000
    caps = np.where(numbers > 0, np.inf, 5.0)
    text = b"".join(csv_pieces({"x": numbers, "-a,b": caps, "n": np.arange(10_000), "words": words}))
    frame = pd.read_csv(io.BytesIO(text), converters={"x": float})
    assert list(frame) == ["x", "'-a,b", "n", "words"]
    assert np.array_equal(frame["x"], numbers) and np.array_equal(frame["n"], np.arange(10_000))
    assert np.array_equal(frame["'-a,b"].fillna(np.inf), caps)
    assert list(frame["words"].fillna("")[-5:]) == ["'=1+1", 'a "b", c', "", "two lines", "é"]
