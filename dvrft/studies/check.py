"""Validating a scenario and, given a model, examining its ideal controller. No process is started."""

from dvrft.outcomes import Check
from dvrft.results.fields import Coefficients, IdealNode
from dvrft.scenario import PathLike, Scenario, as_scenario, spec_of
from dvrft_core.analysis import conditions
from dvrft_core.analysis.ideal import (
    LARGEST_TO_INVERT,
    MOST_NODES_TO_INVERT,
    ideal_controller,
    in_input_form,
    in_paper_form,
)
from dvrft_core.errors import at
from dvrft_core.lti import TransferFunction
from dvrft_core.records import Span
from dvrft_core.scenario.measurements import Alignment, read_records
from dvrft_core.scenario.network import Network
from dvrft_core.scenario.references import references
from dvrft_core.scenario.resolve import resolve, scenario_warnings
from dvrft_core.scenario.topology import Topology
from dvrft_core.vrft.diagnostics import require_samples
from dvrft_core.vrft.terms import nested
from dvrft_core.warning import RunWarning, warning

# By the kind of the warning that says that it fails.
_CONDITIONS = {
    "experiment": "the experiment stays bounded",
    "stepping": "the processes can step the loop",
    "zeros": "G's unstable zeros are in T, W and Q",
    "coupling poles": "W's unstable poles are in G",
    "output poles": "F's unstable poles are zeros of T",
    "causality": "the ideal controller is causal",
    "internal stability": "the ideal loop hides no unstable pole",
    "class": "the class holds the ideal controller",
}


def check(scenario: Scenario | PathLike, *, topology: str = "full") -> Check:
    """Validate a scenario and its records. With a model, find the ideal controller and test its conditions.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links that the controller may use.

    Returns
    -------
    Check

    Raises
    ------
    InputError
        If the scenario cannot be run. A condition that merely fails is part of the result.

    Examples
    --------
    >>> all(dvrft.check("paper-two").conditions.values())
    True
    """
    scenario = as_scenario(scenario)
    spec = spec_of(scenario)
    links, simulated = spec.topology(topology), Span(None, None, spec.document.experiment.samples)
    alignment = read_records(spec)[2] if spec.has_records else Alignment(simulated, None, [])
    span, network = alignment.span, resolve(spec, alignment.span.step)
    references(network)

    holds = {"the plant is well posed": True} if network.plant else {}
    holds |= {"the reference model is well posed": True, "the reference model does not ask for y = r": True}
    with at(spec.origin):
        for name, problem in network.problems(links).items():
            with at(f"node {name}"):
                require_samples(span.samples, len(problem.gains), spent=0)
        warnings = [*alignment.warnings, *scenario_warnings(network, links)]
        nodes, tested, failures = _examine(network, links)
    failed = {failure.kind for failure in failures}
    holds |= {_CONDITIONS[condition]: condition not in failed for condition in tested}
    return Check(
        name=scenario.name,
        scenario=scenario,
        sample_time=network.sample_time,
        topology=topology,
        samples=span.samples,
        nodes=nodes,
        conditions=holds,
        warnings=list(map(str, warnings + _each_kind_first(failures))),
    )


def _examine(
    network: Network, topology: Topology
) -> tuple[dict[str, IdealNode], list[str], list[RunWarning]]:
    # There is no ideal controller until a run has chosen T.
    if not network.plant or network.spec.needs_design:
        return {}, [], []
    stopping = list(conditions.run_failures(network, network.plant, topology))
    carries_inputs = network.settings.link_signal == "input"
    if not (plant := (in_input_form if carries_inputs else in_paper_form)(network.plant)):
        cause = "not in input form" if carries_inputs else "too large to invert"
        unexamined = warning(cause, most=MOST_NODES_TO_INVERT, size=LARGEST_TO_INVERT)
        return {}, ["experiment", "stepping"], [*stopping, unexamined]
    ideal = ideal_controller(network, plant)
    untested = conditions.untestable(plant, ideal)
    failures = [
        *conditions.stability_failures(network, plant),
        *conditions.causality_failures(network, ideal),
    ]
    failures += conditions.unreachable_poles(network.plant)
    # The ideal loop can be closed only if it is causal, and if the nodes may have its links.
    is_open = failures or conditions.far_links(network, ideal)
    skipped = {*untested, *(["internal stability"] if is_open else [])} - {
        failure.kind for failure in failures
    }
    tested = [condition for condition in _CONDITIONS if condition not in skipped]
    if "internal stability" in tested and not is_open:
        failures += conditions.hidden_mode_failures(network, network.plant, ideal)
    failures += [warning("not tested", condition=_CONDITIONS[c]) for c in untested if c in skipped]
    failures = [*stopping, *failures, *conditions.class_failures(network, topology, ideal)]
    nodes = {
        i: IdealNode(**nested({term: _coefficients(f) for term, f in own.items()}))
        for i, own in ideal.items()
    }
    return nodes, tested, failures


def _each_kind_first(failures: list[RunWarning]) -> list[RunWarning]:
    """A terminal shows only the first few, and one cause often repeats at every node."""
    firsts = {failure.kind: failure for failure in reversed(failures)}
    return sorted(failures, key=lambda failure: failure is not firsts[failure.kind])


def _coefficients(function: TransferFunction) -> Coefficients:
    return Coefficients(num=function.num.tolist(), den=function.den.tolist())
