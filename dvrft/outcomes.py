"""The results that users hold: their data, with the means to show, save, open and export them."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from dvrft import controllers
from dvrft.results import display, store
from dvrft.results.folder import require_writable, staged
from dvrft.results.model import CheckData, ComparisonData, MarginsData, Outcome, RunData, SearchData
from dvrft.scenario import PathLike

if TYPE_CHECKING:
    import control


class Shown(Outcome):
    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


class Stored(Shown):
    def save(self, folder: PathLike, *, report: bool = True) -> Path:
        """Write the result, the scenario and the tables.

        Parameters
        ----------
        folder : path
            An earlier result there moves to `earlier/`.
        report : bool
            Whether to draw the report too.

        Returns
        -------
        Path
            The folder.
        """
        store.write(self, Path(folder))
        if report:  # The numbers are safe on disk before the slower drawing starts.
            draw(self, Path(folder))
        return Path(folder)


class Result(Stored, RunData):
    """What `run` and `tune` return.

    Attributes
    ----------
    nodes : dict
        By name, each node's `C`, `CW` and `CQ` (with `rho`, `std`, `num`, `den`, and `standard` for Kc,
        Ti and Td), its `setpoint_filter` and its diagnostics.
    links : list
        The traffic of each directed link.
    closed_loop : object or None
        `stable`, `h2`, `hinf`, `mismatch`, `on_links` and the `verdict` in words, and as `performance` Ms,
        the margins and the step figures. None after `tune`.
    present : object or None
        The same for today's tuning, if a node has the key `present`.
    record, response : dict
        Samples by kind and then by node: "u" and "y" of the experiment; "r", "y_d", "y" and "u" of the
        closed loop. Empty after `tune`. An estimated model adds its output to the record, as "y_model".
    validation, present_response : dict
        Likewise, the second record, and the closed loop under today's tuning.
    steps, present_steps : dict
        By (node, "setpoint" or "load"), rows of time, y, u, and the least and greatest y over the models.
    arrivals : dict
        On the wall clock, by (sender, receiver), each message's delay in samples, or NaN for a loss.
    warnings : list of str
    """

    def controller(self, node: str) -> controllers.NodeController:
        """One node's controller, to step in a loop of your own or to take the matrices of."""
        return controllers.node_controller(self, str(node))

    def to_control(self, node: str | None = None) -> "control.StateSpace":
        """The controller as a python-control system.

        Parameters
        ----------
        node : str, optional
            By default the whole network's controller, from every e to every u, with the links' delays.

        Returns
        -------
        control.StateSpace
        """
        return controllers.to_control(self, None if node is None else str(node))

    def setpoint_filter(self, node: str | None = None) -> "control.StateSpace":
        """The filter on the set points as a python-control system. It is no part of `to_control`.

        Parameters
        ----------
        node : str, optional
            By default, from every r to every filtered r. A node without a filter passes its r on.

        Returns
        -------
        control.StateSpace
        """
        return controllers.filter_to_control(self, None if node is None else str(node))

    def to_mat(self, path: PathLike) -> None:
        """Write the matrices of the controller and the set-point filter for MATLAB, whole and by node."""
        controllers.to_mat(self, Path(path))


class Comparison(Stored, ComparisonData):
    """What `compare` returns.

    Attributes
    ----------
    topologies : dict
        By name, the lists `h2`, `hinf`, `stable`, `on_links` and `mismatch`, with an entry for each run, and
        the traffic.
    by_response : bool
        Whether `mismatch` was taken, because something in the closed loop escapes the norms.
    by_links : bool
        Whether they rank by the h2 of `on_links` all the same, because that is exact and covers it.
    sweep : str or None
        The key that was varied. The names then read "lossy, loss=0.1".
    """


class Search(Stored, SearchData):
    """What `search` returns.

    Attributes
    ----------
    front : list
        For each number of links, or of `messages` per sample, the best `links` found and their `h2`.
    ranking : list
        The links, first the one whose loss costs most.
    choice : object or None
        The row of the front that was asked for, by `target`, `max_links` or `budget`; None if no row will do.
    block : str
        That choice as TOML, to paste into the scenario.
    """


class Margins(Stored, MarginsData):
    """What `margins` returns.

    Attributes
    ----------
    stable, h2
        Of the loop as it stands. Unless it is stable, `links` and `nodes` are empty.
    links : list
        For each directed link, the weakest first: `sender`, `receiver`, the greatest extra `delay`, the
        greatest `loss` and `period`, and `stable_without` and `h2_without` it.
    together : object or None
        The same for all links at once.
    range : object
        The greatest `delay`, `loss` and `period` that were tried. A margin beyond them is None.
    nodes : list
        For each `node`, the loop if it sends nothing, and if it stops.
    """


class Check(Shown, CheckData):
    """What `check` returns.

    Attributes
    ----------
    nodes : dict
        By name, the ideal `C`, `CW` and `CQ`. Empty without a model.
    conditions : dict
        Whether each condition on the ideal controller holds. Each failure is explained in `warnings`.
    """


def load(folder: PathLike) -> Result | Comparison | Search | Margins:
    """Open a stored result. It needs none of the original data files.

    Parameters
    ----------
    folder : path
        The result's folder, or its result.json.

    Returns
    -------
    Result, Comparison, Search or Margins

    Examples
    --------
    >>> folder = dvrft.tune("paper-two").save("pair", report=False)
    >>> dvrft.load(folder).topology
    'full'
    """
    kinds = {"run": Result, "tune": Result, "compare": Comparison, "search": Search, "margins": Margins}
    return store.read(Path(folder), kinds)


def draw(result: Outcome, folder: Path) -> None:
    from dvrft.report import write_report  # Matplotlib is slow to import.

    with staged(folder, is_new_result=False) as stage:
        write_report(result, stage)


Keep = Callable[[Stored], object]
"""What a study does with its result as soon as it has one."""


def keeper(out: PathLike | None, report: bool) -> Keep:
    if out is None:
        return lambda result: None
    require_writable(Path(out))
    return lambda result: result.save(out, report=report and getattr(result, "closed_loop", True) is not None)
