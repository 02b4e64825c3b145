"""The project as a whole: its layers, its manual and its packages."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import dvrft

from dvrft import Scenario
from dvrft_core.scenario import document

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tests of containers and hosts run those pages' commands, and tests of the cases run the slow ones.
RUNNABLE = [page for page in PAGES if page.stem not in ("containers", "hosts", "protocol", "records")]
DRAWING = ("run", "compare", "search", "margins")
RUN_ELSEWHERE = ("dvrft scenarios", "dvrft compare paper-nine --runs 100", "dvrft run microgrid")


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def test_imports_run_downwards():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_shipped_schema_is_current():
    def gist(schema):
        """What does not vary with pydantic's version."""
        return {
            (table["title"], key): (entry.get("default"), entry.get("enum", [])[1:])
            for table in (schema, *schema["$defs"].values())
            for key, entry in table["properties"].items()
        }

    assert gist(json.loads((ROOT / "dvrft" / "scenario.schema.json").read_text())) == gist(Scenario.schema())


@pytest.mark.parametrize("page", [page for page in RUNNABLE if blocks(page)], ids=lambda page: page.stem)
def test_a_pages_commands_and_snippets_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    topologies = (ROOT / "docs/topologies.md").read_text()
    for name, file in re.findall(r"dvrft scenarios (\S+) > ([\w.]+)", page.read_text()):
        (tmp_path / file).write_text(dvrft("scenarios", name, cwd=tmp_path).stdout)
    for language, text in blocks(page):
        if language == "toml":
            with (tmp_path / re.match(r"# ([\w.]+)", text)[1]).open("a") as file:
                file.write(text)
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("dvrft ") and not line.startswith(RUN_ELSEWHERE):
                words = shlex.split(line, comments=True)[1:]
                if page.stem == "README" and words[0] == "search" and shlex.join(words) in topologies:
                    continue  # It is slow, and that page runs it.
                # Drawing takes most of a command's time, and has tests of its own.
                dvrft(*words, *["--no-report"] * (words[0] in DRAWING), cwd=tmp_path)
    script = "".join(text for language, text in blocks(page) if language == "python")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=100)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor in [
                line.lstrip("# ").lower().replace(" ", "-") for line in path.read_text().splitlines()
            ]


@pytest.mark.parametrize(
    ("table", "page", "heading"),
    [
        (document.Document, "scenario.md", "Top level"),
        (document.Model, "scenario.md", "model"),
        (document.NodeKeys, "scenario.md", "nodes.NAME and defaults"),
        (document.Experiment, "scenario.md", "experiment"),
        (document.Tuning, "scenario.md", "tuning"),
        (document.Design, "scenario.md", "design"),
        (document.ClosedLoop, "scenario.md", "closed_loop"),
        (document.Fmu, "scenario.md", "fmu"),
        (document.TopologyKeys, "scenario.md", "topologies.NAME"),
        (document.Data, "records.md", "Keys"),
    ],
)
def test_the_manual_has_a_row_for_every_scenario_key_and_no_other(table, page, heading):
    text = (ROOT / "docs" / page).read_text()
    section = re.search(rf"^## {heading}\n(.*?)(^## |\Z)", text, re.MULTILINE | re.DOTALL)[1]
    rows = {key for cell in re.findall(r"^\| (`.*?) \|", section, re.M) for key in re.findall(r"\w+", cell)}
    headings = set(re.findall(r"\w+", " ".join(re.findall(r"^## (.*)", text, re.MULTILINE))))
    assert rows == set(table.model_fields) - (headings if table is document.Document else set())


def test_the_method_page_names_functions_that_exist():
    cited = re.findall(r"`(\w+/\w+\.py)` ((?:`[\w.]+`(?:, )?)+)", (ROOT / "docs" / "method.md").read_text())
    assert len(cited) > 10
    for file, names in cited:
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def|class) {name}\b", (ROOT / "dvrft_core" / file).read_text()), (file, name)
