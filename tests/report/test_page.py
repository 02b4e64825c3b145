"""The report as its reader gets it."""

import csv
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from commands import dvrft as command

import dvrft
from dvrft.report import write_report
from dvrft.report.banner import banner_of
from dvrft.results.fields import DesignOption, DesignResult, assessment_of
from dvrft.results.tables import tables
from dvrft.results.words import headline, loop_verdict
from dvrft_core.analysis.performance.figures import Performance, over_models

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.texts, self.figures = [], [], [], []
        self.source = (folder / "report.html").read_text("utf-8")
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]
        if tag == "img":
            svg = ElementTree.fromstring(b64decode(self.addresses[-1].split(",")[1]))
            self.figures.append([text.text for text in svg.findall(".//{*}text")])

    def handle_data(self, data):
        if "body" in self.tags and data.strip():
            self.texts.append(data.strip())


def drawn(result, folder):
    write_report(result, folder)
    return Page(folder)


def figure_names(folder):
    return {path.stem for path in (folder / "figures").iterdir()}


@pytest.fixture(scope="module")
def saved(stable_run, tmp_path_factory):
    return stable_run.save(tmp_path_factory.mktemp("run"))


def test_the_page_needs_no_other_file(saved):
    page = Page(saved)
    assert len(page.figures) == 7
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert "url(" not in page.source


def test_the_verdict_comes_first_and_says_where_the_data_came_from(saved, stable_run):
    page = Page(saved)
    assert page.texts[2:4] == ["Stable", headline(stable_run)]
    assert page.texts[4].startswith("The data are simulated")


def test_each_figure_is_saved_for_a_paper_and_as_a_picture(saved):
    assert figure_names(saved) == {"steps", "propagation", "record", "graph", "responses", "errors", "gains"}
    for name in figure_names(saved):
        assert (saved / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (saved / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert ElementTree.parse(saved / "figures" / f"{name}.svg").getroot().tag.endswith("svg")


def test_names_stay_text_in_the_page_the_figures_and_the_tables(saved, awkward):
    page = Page(saved)
    assert "b" not in page.tags
    assert set(awkward.nodes) <= set(page.texts)
    assert set(awkward.nodes) <= set(page.figures[3])
    with (saved / "gains.csv").open(encoding="utf-8", newline="") as file:
        assert {row["node"] for row in csv.DictReader(file)} == set(awkward.nodes)


def test_a_stored_result_is_redrawn_to_the_same_page(saved):
    before = (saved / "report.html").read_bytes()
    (saved / "report.html").unlink()
    command("report", saved, cwd=saved)
    assert (saved / "report.html").read_bytes() == before


def test_a_loop_that_overflows_is_called_unstable(tmp_path):
    node = {"G": "1/(q-0.5)", "T": "0.4/(q-0.6)", "bounds": {"C": {"Kp": 1000.0}}}
    result = dvrft.run(dvrft.Scenario(nodes={"a": node}, closed_loop={"samples": 200}))
    page = drawn(result, tmp_path)
    assert page.texts[2] == "UNSTABLE"
    assert "verdict danger" in page.source
    assert "diverged" in page.texts
    assert "size of the error" in page.figures[3]


@pytest.mark.parametrize(
    ("changes", "tone", "title"),
    [
        ({"source": "estimated"}, "good", "Stable (estimated)"),
        ({"source": "estimated", "stable": False}, "danger", "UNSTABLE (estimated)"),
        ({"stable": None}, "doubt", "Stability not known"),
        ({"relative_h2": 0.8, "mismatch": 0.3}, "doubt", "Stable, but a poor match"),
        ({"relative_h2": 0.8, "mismatch": 0.02}, "good", "Stable"),
    ],
)
def test_the_title_claims_no_more_than_is_known(stable_run, changes, tone, title):
    verdict = banner_of(replace(stable_run, closed_loop=replace(stable_run.closed_loop, **changes)))
    assert (verdict.tone, verdict.title) == (tone, title)


def test_a_lost_node_is_shown_with_its_time_and_its_cost(stable_run, tmp_path):
    name, wanted = "温度", stable_run.response["y_d"]
    drifting = wanted[name] + 0.25 * (np.arange(len(wanted[name])) >= 20)
    result = replace(
        stable_run,
        closed_loop=replace(stable_run.closed_loop, stable=None, lost_nodes={name: 20}),
        response={**stable_run.response, "y": {**wanted, name: drifting}},
        record={},
        steps={},
    )
    page = drawn(result, tmp_path)
    assert f"{name} 20 20 0 0.25 0 {0.25 / 3**0.5:.4g}" in page.text
    assert "lost node" in page.figures[1]
    assert "a node is lost" in page.figures[2]


def test_tuning_alone_has_no_response_and_leaves_the_users_settings_alone(stable_run, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        page = drawn(replace(stable_run, command="tune", closed_loop=None, response={}), tmp_path)
        assert matplotlib.rcParams["text.usetex"]
    assert page.texts[2] == "Tuned, but not tried in closed loop"
    assert figure_names(tmp_path) == {"graph", "gains"}


def test_a_missing_response_is_explained_and_long_lists_are_cut(stable_run, tmp_path):
    result = replace(stable_run, response={}, links=stable_run.links * 500, warnings=["<i>"] * 400)
    page = drawn(replace(result, record={}, steps={}), tmp_path)
    assert "There is no response to show" in page.text
    assert "There is no record to show" in page.text
    assert {"The first 600 of 2,000 rows", "links.csv"} <= set(page.texts)
    assert page.texts.count("<i>") == 300


@pytest.fixture(scope="module")
def comparison(awkward):
    return dvrft.compare(awkward, runs=3)


def test_links_that_escape_the_analysis_are_compared_by_their_runs_and_failures_are_counted(
    comparison, tmp_path
):
    full = comparison.topologies["full"]
    failed = replace(full, stable=[False, False, True], mismatch=[None, None, full.mismatch[2]])
    topologies = {**comparison.topologies, "full": failed}
    page = drawn(replace(comparison, topologies=topologies, by_links=False), tmp_path)
    distribution, graphs = page.figures
    assert page.texts[2] == "UNSTABLE in 2 of 9 loops"
    assert {"mismatch in the closed-loop run", "2 of 3", "unstable"} <= set(distribution)
    assert not any("H2" in text for text in distribution)
    assert {"kept", "kept, but limited", "cut", "one way", "_lossy"} <= set(graphs)
    assert "_lossy 1 see on links" in page.text and "not known" not in page.text
    assert tables(comparison)["runs"].rows[3][:3] == ["_lossy", 1, "not known"]


@pytest.mark.parametrize("values", [(0, 0.5), ("ls", "iv")])
def test_a_sweep_is_drawn_against_its_values(comparison, values, tmp_path):
    columns = {
        f"{name}, key={value}": replace(runs, value=value)
        for name, runs in comparison.topologies.items()
        for value in values
    }
    page = drawn(replace(comparison, sweep="key", topologies=columns), tmp_path)
    assert "H2 mismatch on the links" in page.figures[0]
    assert {"key", *map(str, values), *comparison.topologies} <= set(page.figures[0])
    assert figure_names(tmp_path) == {"sweep", "topologies"}


def test_a_sweep_of_files_is_drawn_against_what_tells_them_apart(comparison, tmp_path):
    files = ["may/log.csv", "june/log.csv"]
    columns = {
        f"{name}, data.file=/plant/logs/{file}": replace(runs, value=f"/plant/logs/{file}")
        for name, runs in comparison.topologies.items()
        for file in files
    }
    page = drawn(replace(comparison, sweep="data.file", topologies=columns), tmp_path)
    assert [text for text in page.figures[0] if text.endswith(".csv")] == files


def test_links_that_no_gain_acts_on_are_not_called_used(awkward, saved, tmp_path):
    page = drawn(dvrft.tune(awkward.changed({"defaults.coupling": []})), tmp_path)
    assert "No gain acts on them" in page.text
    assert "No gain acts on them" not in Page(saved).text


def test_a_search_gives_its_block_to_paste(awkward, tmp_path):
    result = dvrft.search(awkward, max_links=1)
    page = drawn(result, tmp_path)
    assert page.texts[2] == "Keep 1 of 2 links"
    assert result.block.strip() in page.texts
    assert {"kept", "cut"} <= set(page.figures[2])
    assert figure_names(tmp_path) == {"front", "load_step", "graph", "ranking"}


def test_a_study_shows_what_was_chosen_with_its_blocks_to_paste(comparison, tmp_path):
    slower = DesignOption(block='[nodes.a]\nT = "1/(9*s+1)"', max_sensitivity=1.25)
    chosen = {"block": '[nodes.a]\nT = "1/(6*s+1)"', "max_sensitivity": 1.5, "relative_gains": {}}
    design = DesignResult(**chosen, aim="load", checked=True, rounds=9, slower=slower, faster=None)
    page = drawn(replace(comparison, design=design), tmp_path)
    assert {design.block, slower.block, "1/(6*s+1)", "1.25", "The slower choice"} <= set(page.texts)


def test_a_result_of_release_1_is_drawn_with_its_gains_in_standard_form(tmp_path):
    result = dvrft.load(Path(__file__).parents[1] / "runs" / "format-1" / "run")
    page, (Kp, Ki) = drawn(replace(result, response={}), tmp_path), result.nodes["a"].C.rho
    assert f"a own error {Kp:.4g} {Kp / Ki:.4g}" in page.text
    assert "run it again" in page.text


def test_margins_name_the_weakest_link_on_the_graph(awkward, tmp_path):
    result = dvrft.margins(awkward, topology="_lossy", up_to=3, out=tmp_path)
    page, weakest = Page(tmp_path), result.links[0]
    assert dvrft.load(tmp_path) == result
    assert page.texts[2] == f"The weakest link is {weakest.sender} -> {weakest.receiver}"
    assert f"Weakest: {weakest.sender} → {weakest.receiver}" in page.figures[0]
    assert weakest.h2_without == max(link.h2_without for link in result.links)


def test_a_search_with_nothing_in_its_budget_says_so(tmp_path):
    result = dvrft.search("coupled-reference", budget=0.5, periods=[1, 2], out=tmp_path)
    assert (result.front, result.choice, result.candidates) == ([], None, ["a -- b"])
    assert Page(tmp_path).texts[2] == "No topology will do"


@pytest.mark.parametrize(
    ("values", "title", "words"),
    [
        ((1.5, 5.0, None), "Stable, but with little margin", "Ms is 5 or more"),
        ((None, 5.0, 1.5), "Stable, but with little margin", "Ms is 5 or more"),
        ((1.5, 1.6, None), "Stable, but its margin is not known", "Ms of 1.6 or more"),
    ],
)
def test_a_model_whose_sensitivity_is_not_found_hides_no_other(stable_run, values, title, words):
    found = over_models([Performance(max_sensitivity=Ms) for Ms in values])
    result = replace(stable_run, closed_loop=replace(stable_run.closed_loop, performance=found))
    assert (banner_of(result).tone, banner_of(result).title) == ("doubt", title)
    assert words in loop_verdict(assessment_of(result.closed_loop))
