"""The report of a result: one page that works offline, and its figures as files."""

from pathlib import Path

from dvrft.report.design import design_sections
from dvrft.report.figures.style import house_style
from dvrft.report.overview import overview
from dvrft.report.page import Section, write_page
from dvrft.report.run import run_sections
from dvrft.report.studies import comparison_sections, margins_sections, search_overview, search_sections
from dvrft.results.model import ComparisonData, MarginsData, Outcome, RunData, SearchData

__all__ = ["write_report"]


def write_report(result: Outcome, folder: Path) -> None:
    """Write `report.html` into the folder, and each of its figures as files under `figures/`."""
    with house_style():
        if isinstance(result, RunData):
            write_page(result, overview(result), run_sections(result), folder)
        else:
            answer = search_overview(result) if isinstance(result, SearchData) else []
            write_page(result, answer, _study_sections(result) + design_sections(result), folder)


def _study_sections(result: Outcome) -> list[Section]:
    match result:
        case ComparisonData():
            return comparison_sections(result)
        case MarginsData():
            return margins_sections(result)
    assert isinstance(result, SearchData)
    return search_sections(result)
