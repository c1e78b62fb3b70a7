"""The examples and the links of the README and the manual."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from spatialrc.__main__ import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

pytestmark = pytest.mark.filterwarnings("error::spatialrc.SpatialRCWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_examples(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_readme_example_rejects_ripple_during_and_after_the_change_of_speed():
    run = run_examples(ROOT / "README.md")["run"]
    for start, stop in (2, 5), (5, 6):
        part = (start <= run.time) & (run.time < stop)
        assert np.std(run.baseline.error[part]) > 10 * np.std(run.error[part])


@pytest.mark.thorough
@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if blocks(p, "python")], ids=lambda p: p.name
)
def test_each_page_runs_on_its_own_without_a_warning(page):
    run_examples(page)
    for command in blocks(page, "sh"):
        if command.startswith("spatialrc fit"):
            main(shlex.split(command.replace("\\\n", " "))[1:])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, (path, anchor)
