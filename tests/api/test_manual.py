"""The manual's commands and examples run, and it names every key and public function.

On each page, the blocks run in order in one folder. A comment above a block changes that:
`<!-- file: NAME -->` saves the block, and `<!-- not run: REASON -->` skips it.
"""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import snsqkd
from snsqkd.scenarios import model
from snsqkd.scenarios.drift.patterns import PATTERNS
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (file|not run): (.*?) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def runnable(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] == "file" or (not block[0] and block[2] in ("sh", "python"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_headings_lead_to_one_and_no_merge_is_left_open(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", text):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(encoding="utf-8"), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], target
    assert not re.search(r"^(<<<<<<<|>>>>>>>)", text, re.M)


def test_every_key_field_and_public_name_is_documented():
    sections = (model.Scenario, model.Side, model.Charlie, model.Analysis, model.Eve, *PATTERNS.values())
    wanted = {
        "scenarios.md": {key for section in sections for key in section.model_fields} | set(PATTERNS),
        "results.md": {field.name for field in fields(snsqkd.Result)},
        "python.md": set(snsqkd.__all__),
    }
    for page, names in wanted.items():
        code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs" / page).read_text(encoding="utf-8")))
        assert names - set(re.findall(r"\w+", code)) == set()
