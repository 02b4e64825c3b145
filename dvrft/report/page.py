"""What a page is made of, and how it is written."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from dvrft.report.banner import banner_of
from dvrft.report.saving import save_figures
from dvrft.results.cells import Table, format_cell
from dvrft.results.model import Outcome
from dvrft.scenario import spec_of


@dataclass(frozen=True)
class Picture:
    """A figure, saved as figures/`name`.svg, .pdf and .png."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Listing:
    """A table, with the `file` that holds all of it. One of more than `fold_above` rows starts folded."""

    table: Table
    file: str = ""
    fold_above: int = 16

    @property
    def columns(self) -> dict[int, bool]:
        """The columns that have anything to show, and whether each holds numbers."""
        return {
            index: any(isinstance(cell, int | float) for cell in cells)
            for index, cells in enumerate(zip(*self.table.rows, strict=True))
            if any(cell not in (None, "") for cell in cells)
        }


@dataclass(frozen=True)
class Snippet:
    """Text to copy as it stands. It starts hidden if it is `folded_as` a label."""

    code: str
    folded_as: str = ""


Part = str | Picture | Listing | Snippet


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


def write_page(
    result: Outcome, overview: Sequence[Section], sections: Sequence[Section], folder: Path
) -> None:
    """The `overview` stands right under the verdict."""
    pictures = [
        part for section in (*overview, *sections) for part in section.parts if isinstance(part, Picture)
    ]
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    stems = {picture.name: folder / "figures" / picture.name for picture in pictures}
    save_figures({stems[picture.name]: picture.figure for picture in pictures})
    # As an image, an SVG keeps its ids and styles to itself, and can run nothing.
    images = {name: b64encode(stem.with_suffix(".svg").read_bytes()).decode() for name, stem in stems.items()}
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = format_cell
    page = environment.get_template("report.html.jinja").render(
        result=result,
        description=spec_of(result.scenario).document.description,
        verdict=banner_of(result),
        overview=overview,
        sections=sections,
        images=images,
        version=version("dvrft"),
    )
    (folder / "report.html").write_text(page, "utf-8")
