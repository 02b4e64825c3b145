"""Each result as tables of plain values.

The terminal, the notebook, the CSV files and the report show these.
"""

from dvrft.results.cells import Table
from dvrft.results.model import CheckData, ComparisonData, MarginsData, Outcome, RunData, SearchData
from dvrft.results.tables.check import check_tables
from dvrft.results.tables.run import run_tables
from dvrft.results.tables.studies import comparison_tables, margins_tables, search_tables


def tables(result: Outcome, is_brief: bool = False) -> dict[str, Table]:
    """By the name of the CSV file that each is saved as. In brief, a study has only its main columns."""
    match result:
        case RunData():
            return run_tables(result)
        case ComparisonData():
            return comparison_tables(result, is_brief)
        case SearchData():
            return search_tables(result, is_brief)
        case MarginsData():
            return margins_tables(result)
    assert isinstance(result, CheckData)
    return check_tables(result)
