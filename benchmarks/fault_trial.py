"""One fault, at a random moment of one run, and whether what followed was as promised."""

import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import psutil
from fault_cases import PLANT_TIMEOUT, Case
from sites import PROMISE, Command, Hosts, Site, until

COORDINATOR, FORK_SERVER, PLANT, OWN_PLANT = "the coordinator", "the fork server", "the plant", "own plant"
ENDED, FINISHED = "ended, naming the victim", "finished, with the same numbers"
WAIT, CLOSING_TIME = 10, 5


class Fault(NamedTuple):
    """It strikes `delay` seconds after `step` is announced, and passes after `lasts` seconds, if ever."""

    case: Case
    by_hand: bool
    kind: str
    victim: str
    step: str
    delay: float
    lasts: float | None

    @property
    def limit(self) -> float:
        """The seconds within which the manual says that the run ends."""
        is_starting = self.step.startswith("waiting")
        is_hung = (self.kind, self.victim) == ("freeze", OWN_PLANT)
        return PROMISE + WAIT * is_starting + CLOSING_TIME * len(self.case.plant) + PLANT_TIMEOUT * is_hung


def draw(cases: Sequence[Case], seed: str) -> Fault:
    chance = random.Random(seed)
    (case,) = chance.choices(cases, [case.share for case in cases])
    by_hand = case.command == "run" and chance.random() < 0.8
    kind = chance.choice(["kill", "freeze", "cut"] if by_hand else ["kill", "freeze"])
    victims = [f"node {chance.choice(case.nodes)}"] * 2 + [COORDINATOR, PLANT] + [FORK_SERVER] * (not by_hand)
    victim = chance.choice(victims + [OWN_PLANT] * (len(case.plant) if kind != "cut" else 0))
    step, seconds = chance.choice(list(case.undisturbed[1].items()))
    step = "waiting for" if by_hand and step.startswith("starting") else step
    lasts = chance.uniform(0.5, 3) if kind != "kill" and chance.random() < 0.3 else None
    return Fault(case, by_hand, kind, victim, step, chance.uniform(0, seconds), lasts)


class Trial:
    def __init__(self, site: Site, fault: Fault) -> None:
        self._site, self._fault, case = site, fault, fault.case
        self.lasted = 0.0
        """The seconds until the fault was mended, which load makes more than was drawn."""
        if fault.by_hand:
            site.scenario = case.scenario
            self._hosts = Hosts(site, case.nodes, timeout=None, proxied=fault.kind == "cut")
            own = {COORDINATOR: case.options, PLANT: case.plant}
            for role in self._hosts.keys:
                self._hosts.start(role, f"--wait={WAIT}", *own.get(role, ()))
        self.commands = self._hosts.commands if fault.by_hand else {COORDINATOR: case.start(site)}

    def run(self) -> tuple[str, float] | None:
        """The outcome, and the seconds from the fault to the end. None if the victim had gone already."""
        fault, coordinator = self._fault, self.commands[COORDINATOR]
        try:
            until(lambda: fault.step in coordinator.stderr or coordinator.has_ended)
            time.sleep(fault.delay)
            until(lambda: self._victims() or coordinator.has_ended)
            if coordinator.has_ended or not (victims := self._victims()):
                return None
            began = time.monotonic()
            self._strike(victim := victims[0])
        except psutil.NoSuchProcess:
            return None
        # A local run cannot end without its coordinator, so that is woken once the others have given up.
        is_woken = (fault.kind, fault.victim, fault.by_hand) == ("freeze", COORDINATOR, False)
        if fault.lasts or is_woken:
            time.sleep(fault.lasts or PROMISE)
            self._mend(victim)
            self.lasted = time.monotonic() - began
        struck = time.monotonic()
        others = [each for role, each in self.commands.items() if role != fault.victim or is_woken]
        others = list(self.commands.values()) if fault.lasts or fault.kind == "cut" else others
        # A run that goes on shares the cores with the other trials.
        patience = 3 * fault.limit + 30 * sum(fault.case.undisturbed[1].values())
        if not _comes_true(lambda: all(each.has_ended for each in others), patience):
            return "HANG", time.monotonic() - struck
        seconds = time.monotonic() - struck
        if fault.kind == "freeze" and fault.victim in self.commands:
            self._mend(victim)
        if not _comes_true(self._is_over, fault.limit):
            return "ORPHAN", seconds
        outcome = self._judge(others)
        return "SLOW" if outcome == ENDED and seconds > fault.limit else outcome, seconds

    def _is_over(self) -> bool:
        return all(each.has_ended for each in self.commands.values()) and self._site.is_clean()

    def _victims(self) -> list[psutil.Process]:
        victim = self._fault.victim
        if victim in self.commands:
            return [self.commands[victim].process]
        parent = self.commands.get(PLANT, self.commands[COORDINATOR]).process
        children = parent.children(recursive=victim != FORK_SERVER)
        return [child for child in children if victim in (FORK_SERVER, child.name())]

    def _strike(self, victim: psutil.Process) -> None:
        match self._fault.kind:
            case "kill":
                victim.kill()
            case "freeze":
                victim.suspend()
            case "cut":
                self._hosts.cut_off(self._fault.victim)

    def _mend(self, victim: psutil.Process) -> None:
        if self._fault.kind == "cut":
            for proxy in self._hosts.proxies.values():
                proxy.mend()
        with suppress(psutil.NoSuchProcess):
            victim.resume()

    def _judge(self, others: list[Command]) -> str:
        fault, coordinator = self._fault, self.commands[COORDINATOR]
        if fault.case.has_wrong_numbers(self._site.out):
            return "WRONG NUMBERS"
        if any("Traceback" in each.stderr for each in self.commands.values()):
            return "TRACEBACK"
        if {each.status for each in others} - {0, 1}:
            return "WRONG STATUS"
        if coordinator.status == 0:
            is_whole = self._site.saved()["command"] == fault.case.command
            return FINISHED if is_whole else "NO RESULT"
        if fault.lasts:
            return "GAVE UP"
        # Whoever is cut off can only know that it has lost the others.
        witnesses = [coordinator] if coordinator in others else [each for each in others if each.status]
        name = fault.victim.removeprefix("the ").removeprefix("own ")
        return ENDED if all(name in each.error for each in witnesses) else "WRONG NAME"


def _comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    with suppress(AssertionError):
        return bool(until(condition, seconds))
    return False
