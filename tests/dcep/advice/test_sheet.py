"""The page, and how it prints."""

import os
import re
import shutil
import subprocess
from html import escape

import attrs
import pytest

from dcep.advice.sheet.page import render

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = "<script>alert(1)</script>"


def test_the_page_has_every_move_and_keeps_text_as_text(advice):
    page = render(attrs.evolve(advice, warnings=[MARKUP], limits=[MARKUP], notes=[MARKUP], history="<b>.csv"))
    for move in advice.moves:
        assert all(escape(text) in page for text in (move.clock, move.reason, *move.actions, *move.kept))
    assert "<script" not in page and "<b>" not in page
    assert page.index("Check before you follow this") < page.index("Now, 06:00")
    assert "Check before" not in render(advice)


def test_a_plan_that_is_dearer_than_the_rules_says_so(advice):
    dearer = attrs.evolve(advice, costs={"advice": advice.costs["rules"], "rules": advice.costs["advice"]})
    assert dearer.verdict.endswith("more than under the site's rules. Keep to the rules today.")
    assert advice.verdict.endswith("less than under the site's rules.")


@pytest.mark.skipif(CHROMIUM is None, reason="this needs chromium on PATH")
def test_even_a_crowded_sheet_prints_on_one_page(advice, tmp_path):
    busy = attrs.evolve(advice.moves[1], actions=advice.moves[0].actions + advice.moves[0].kept)
    crowded = attrs.evolve(advice, moves=[advice.moves[0], *[busy] * 15], warnings=[busy.reason] * 6)
    (tmp_path / "page.html").write_text(render(crowded), encoding="utf-8")
    flags = "--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"
    flags += ("--no-sandbox",) if os.name == "posix" and os.geteuid() == 0 else ()
    places = f"--user-data-dir={tmp_path / 'profile'}", f"--print-to-pdf={tmp_path / 'page.pdf'}"
    subprocess.run([CHROMIUM, *flags, *places, (tmp_path / "page.html").as_uri()], check=True, capture_output=True)
    assert len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "page.pdf").read_bytes())) == 1
