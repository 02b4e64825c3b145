"""How bad each link may get, with the tuned gains held."""

from collections.abc import Collection, Iterator
from math import inf

from coordinator.progress import announce
from dvrft.outcomes import Keep, Margins, keeper
from dvrft.plants import Plant, rig_source
from dvrft.results.fields import Limits, LinkMargin, Margin, SilentNode
from dvrft.scenario import PathLike, Scenario, as_scenario, spec_of
from dvrft.studies.arguments import whole_number
from dvrft.studies.study import TunedNetwork, open_study
from dvrft_core.analysis.assessment import link_scorers, simplifications
from dvrft_core.analysis.on_links.link_margins import GREATEST_LOSS, TunedLoop
from dvrft_core.analysis.on_links.verdict import simplified
from dvrft_core.analysis.scoring import Wanted
from dvrft_core.limits import MAX_ORDER
from dvrft_core.loop.rig import RigSource
from dvrft_core.scenario.topology import Link
from dvrft_core.warning import warning


def margins(
    scenario: Scenario | PathLike,
    *,
    topology: str = "full",
    up_to: int = 30,
    plant: Plant | None = None,
    out: PathLike | None = None,
    report: bool = True,
) -> Margins:
    """Tune as `run` does, hold the gains, and find how bad each link may get before the loop is unstable.

    Parameters
    ----------
    scenario : Scenario, path or name of a shipped scenario
    topology : str
        The links that the controller uses, with the limits that they already have.
    up_to : int
        The longest extra delay and the longest period to try, in samples.
    plant : object, class, "FILE.py:NAME" or "MODEL.fmu", optional
        Your own `Rig`, for a scenario with ``external_plant = true``. A copy runs in a process of its own.
        It gives the record, and a model estimated from that is the judge.
    out : path, optional
        A folder to save the result in.
    report : bool
        Whether to draw the report there too.

    Returns
    -------
    Margins

    Examples
    --------
    >>> [link.stable_without for link in dvrft.margins("paper-two").links]
    [True, True]
    """
    return find_margins(as_scenario(scenario), topology, up_to, keeper(out, report), rig_source(plant))


def find_margins(
    scenario: Scenario, topology: str, up_to: int, keep: Keep, rig: RigSource | None = None
) -> Margins:
    up_to = whole_number(up_to, "the longest delay and period to try", least=2, most=MAX_ORDER)
    given = spec_of(scenario).topology(topology)
    links = simplified(given.links)
    with open_study(spec_of(scenario), False, rig) as study:
        study.take_record()
        designed = study.design(given)
        announce("tuning")
        tuning = study.tune(given, designed.settings)
        as_it_stands = study.score(TunedNetwork.of(tuning).on(links), Wanted(figures=False))

    models = study.models_for(tuning.network)
    loop = TunedLoop(link_scorers(models), tuning.controllers.values(), links)
    longest = max([up_to, *(2 * link.period for link in links.values())])
    rows, together, nodes = [], None, []
    if as_it_stands.stable:
        for done, link in enumerate(links):
            announce("finding the links' margins", done, len(links))
            margin = _margin(loop, [link], up_to, longest, as_it_stands.linear.memory)
            rows.append(LinkMargin(sender=link[0], receiver=link[1], **vars(margin)))
        announce("finding the margins of all links together")
        together = _margin(loop, links, up_to, longest, as_it_stands.linear.memory) if links else None
        nodes = sorted(_silent_nodes(loop, scenario.nodes, links), key=_harm, reverse=True)

    warnings = [*study.warnings(designed, tuning), *as_it_stands.warnings, *simplifications(given.links)]
    warnings += [warning("margins undecided", count=loop.undecided)] if loop.undecided else []
    result = Margins(
        name=scenario.name,
        scenario=scenario,
        design=designed.entry,
        sample_time=study.network.sample_time,
        topology=topology,
        source=models.source,
        stable=as_it_stands.stable,
        h2=as_it_stands.on_links.h2 if as_it_stands.on_links else None,
        range=Limits(delay=up_to, loss=GREATEST_LOSS, period=longest),
        links=sorted(rows, key=_strength),
        together=together,
        nodes=nodes,
        warnings=list(map(str, warnings)),
    )
    keep(result)
    return result


def _margin(loop: TunedLoop, which: Collection[Link], delay: int, period: int, memory: float) -> Margin:
    stable, h2 = loop.without(which)
    if stable and len(which) == 1 and loop.is_harmless(next(iter(which)), memory):
        return Margin(delay=None, loss=None, period=None, stable_without=stable, h2_without=h2)
    return Margin(
        delay=loop.delay_margin(which, delay),
        loss=loop.loss_margin(which),
        period=loop.period_margin(which, period),
        stable_without=stable,
        h2_without=h2,
    )


def _silent_nodes(loop: TunedLoop, names: Collection[str], links: Collection[Link]) -> Iterator[SilentNode]:
    for done, name in enumerate(names):
        announce("silencing each node", done, len(names))
        sent = [link for link in links if link[0] == name]
        (stable, h2), stopped = loop.without(sent), loop.without(sent, stopped=name)
        yield SilentNode(
            node=name, stable_without=stable, h2_without=h2, stable_stopped=stopped[0], h2_stopped=stopped[1]
        )


def _strength(link: LinkMargin) -> tuple[float, ...]:
    """Least for a link that must not fall silent; then by its margins; then by what its silence costs."""
    limits = (inf if limit is None else limit for limit in (link.delay, link.period, link.loss))
    return bool(link.stable_without), *limits, -(link.h2_without or 0)


def _harm(node: SilentNode) -> tuple[float, ...]:
    return tuple(inf if h2 is None else h2 for h2 in (node.h2_without, node.h2_stopped))
