"""The manual's commands and examples run, its quick figures are today's, and its reference is the code's.

On each page, the blocks run in order in one folder. A comment above a block changes that:
`<!-- file: NAME -->` saves the block, and `<!-- not run: REASON -->` skips it.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import snsqkd
from snsqkd.scenarios.drift.patterns import PATTERNS
from snsqkd.scenarios.model import SECTIONS
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (file|not run): (.*?) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
FIGURES = runpy.run_path(str(ROOT / "docs/tools/figures.py"))


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] == "file" or (not block[0] and block[2] in ("sh", "python"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.stem)
def test_the_blocks_of_a_page_run(page):
    shutil.copytree(ROOT / "examples", "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for directive, name, language, code in runnable(page):
        if directive:
            Path(name).write_text(code, encoding="utf-8")
            continue
        command = ["bash", "-euo", "pipefail", "-c", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0 and "Warning" not in done.stderr, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_to_headings_lead_to_one_and_no_merge_is_left_open(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", text):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(encoding="utf-8"), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], target
    assert not re.search(r"^(<<<<<<<|>>>>>>>)", text, re.M)


def test_every_key_field_and_public_name_is_documented():
    sections = (*SECTIONS.values(), *PATTERNS.values())
    wanted = {
        "scenarios.md": {key for section in sections for key in section.model_fields} | set(PATTERNS),
        "results.md": {field.name for field in fields(snsqkd.Result)},
        "*.md": set(snsqkd.__all__),
    }
    for page, names in wanted.items():
        text = "".join(own.read_text(encoding="utf-8") for own in (ROOT / "docs/reference").glob(page))
        code = " ".join(re.findall(r"`([^`\n]+)`", text))
        assert names - set(re.findall(r"\w+", code)) == set()


def test_the_reference_is_what_the_code_says():
    options = "--check", "-P", "-n", "utf-8", "-I", ROOT / "docs/tools", "-p", "import reference, snsqkd"
    command = [sys.executable, "-m", "cogapp", *options, *(ROOT / "docs/reference").glob("*.md")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, f"Run make docs.\n{done.stdout}{done.stderr}"


@pytest.mark.parametrize("name", [name for name, (*_, is_quick) in FIGURES["FIGURES"].items() if is_quick])
def test_the_quick_figures_are_todays(name):
    assert FIGURES["outdated"](name) == []


def test_a_stale_figure_is_rewritten_and_a_lost_one_is_an_error():
    restated, text = FIGURES["restated"], "It fails\nwith 1.0e-5, in 3%.\n\n| a |\n| 1 |\n\nEnd"
    assert restated(text, ("fails with {:.1e}, in {:.0%}", 2.5e-9, 0.04)) == text.replace(
        "1.0e-5, in 3", "2.5e-9, in 4"
    )
    assert restated(text, "| a |\n| 2 |\n| 3 |\n") == text.replace("| 1 |", "| 2 |\n| 3 |")
    with pytest.raises(ValueError, match="stands 0 times"):
        restated(text, ("holds with {}", 1))
