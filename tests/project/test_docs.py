"""The Python blocks of the README and the manual run as pasted."""

import re

import pytest
from problems import ROOT, shell

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if "```python" in page.read_text()
]


def run_blocks(page, folder, chosen=slice(None)):
    """The blocks of a page are one script."""
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
    (folder / "pasted.py").write_text("\n".join(blocks[chosen]))
    return shell("python", "pasted.py", cwd=folder)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.stem)
def test_page_of_the_manual(page, tmp_path):
    assert "Warning" not in run_blocks(page, tmp_path)[1]


@pytest.mark.parametrize("script", [0, 1])
def test_readmes_plate_breaks_and_does_not_heal(script, tmp_path):
    out, _ = run_blocks(PAGES[0], tmp_path, slice(script, script + 1))
    lifts, forces = zip(*re.findall(r"lift ([\d.]+)  force ([\d.]+)", out), strict=True)
    first, *_, broken, unloaded = (float(f) / float(u) for f, u in zip(forces, lifts, strict=True))
    assert broken < 0.05 * first and unloaded < 1.5 * broken
