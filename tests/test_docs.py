"""Runs every command and snippet in the docs, in order, in an empty folder for each page.

A `text` block is what the page has printed, and is compared with that. In it, `...` stands for anything.
A block with no language is neither run nor compared.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?^```(\w*)\n(.*?)^```", re.S | re.M)
SET_UP = ("make ", "pip install ")  # run by .ci/run and test_install.py instead


NUMBER = re.compile(r"((?:(?<!\w)-)?\d(?:[\d,]*\d)?(?:\.\d+)?)")
END_OF_BLOCK = "<end of a block's output>"


def script_of(text):
    """One Python program, so that a page's snippets share their names."""
    lines = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for file, language, body in BLOCK.findall(text):
        if file:
            lines.append(f"_pathlib.Path({file!r}).write_text({body!r}, encoding='utf-8')")
        elif language == "python":
            lines.append(body)
        elif language == "sh":
            commands = "\n".join(line for line in body.splitlines() if not line.startswith(SET_UP))
            lines.append(f"_subprocess.run(['sh', '-ec', {commands!r}], check=True)")
        elif language == "text":
            lines.append(f"print({END_OF_BLOCK!r})")
    return "\n".join(lines) if len(lines) > 1 else None


def agrees(shown, printed):
    """Figures may differ by 1%, or by one in their last digit, since solvers round differently on other machines."""
    pieces = NUMBER.split(" ".join(shown.split()))
    words = (".*".join(map(re.escape, piece.split("..."))) for piece in pieces[::2])
    found = re.fullmatch(f"(?<![\\d.,]){NUMBER.pattern}".join(words), " ".join(printed.split()))
    return bool(found) and all(map(is_near, pieces[1::2], found.groups()))


def is_near(shown, printed):
    decimals = len(shown.partition(".")[2])
    expected, actual = (float(text.replace(",", "")) for text in (shown, printed))
    return abs(actual - expected) <= max(0.01 * abs(expected), 1.001 * 10**-decimals if decimals else 0)


def unprinted(shown, printed):
    """The first line of `shown` that is not among those printed, in order."""
    left = iter(printed.splitlines())
    wanted = (line for line in shown.splitlines() if line.strip() not in ("", "..."))
    return next((line for line in wanted if not any(agrees(line, other) for other in left)), None)


def test_the_comparison_of_outputs_can_fail():
    shown = "name   bill  saving\nmpc  1,578.75  6.9% ...\n"
    assert unprinted(shown, "note\nname bill saving\nmpc 1,579.10 7.0% met") is None
    for wrong in ("mpc 1,678.75 6.9% met", "mpc 1,578.75 7.2% met", "mpc 1,578.75 -6.9% met", "lspi 1,578.75 6.9% met"):
        assert unprinted(shown, f"name bill saving\n{wrong}").startswith("mpc")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if script_of(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_the_page_runs(page, tmp_path, request):
    script, folder = script_of(page.read_text("utf-8")), tmp_path / "work"
    folder.mkdir()
    (folder / "benchmarks").symlink_to(ROOT / "benchmarks")
    if "../shared" in script:
        (tmp_path / "shared").symlink_to(request.getfixturevalue("shared").resolve())
    (folder / "page.py").write_text(script, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "DCEP_BENCHMARK_QUICK": "1", "PYTHONUNBUFFERED": "1"}
    ended = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert ended.returncode == 0, ended.stdout[-5000:]
    blocks = [
        body for file, language, body in BLOCK.findall(page.read_text("utf-8")) if language == "text" and not file
    ]
    for shown, printed in zip(blocks, ended.stdout.split(END_OF_BLOCK)[:-1], strict=True):
        assert unprinted(shown, printed) is None, f"the page printed:\n{printed[-5000:]}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text("utf-8")
