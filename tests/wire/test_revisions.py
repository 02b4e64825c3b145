"""A process of an earlier release is refused what it cannot do."""

import time
from dataclasses import replace

import pytest
from wire.test_format import MESSAGES

from dvrft_core.errors import InputError
from dvrft_core.loop.links import Impairment
from protocol import messages as m
from protocol import names
from protocol.channel import Channel
from protocol.hub import HubEndpoint
from protocol.member import LaunchSpec, MemberEndpoint
from protocol.revisions import additions_in


@pytest.fixture
def old_node(monkeypatch, site):
    """The coordinator, and a node that states no revision."""
    monkeypatch.setattr("protocol.member.REVISION", 0)
    hub = HubEndpoint(None, 0.6, lambda: None)
    address = hub.listen(f"ipc://{site.folder}/hub")
    node = MemberEndpoint(LaunchSpec("node a", address, f"ipc://{site.folder}/a", None, 0.6, 60))
    node.join()
    hub.gather(["node a"], 60)
    yield hub, node
    node.close()
    hub.close()


def test_no_message_of_the_first_release_is_refused():
    assert not [addition for message in MESSAGES.values() for addition in additions_in(message)]


@pytest.mark.parametrize(
    ("change", "words"),
    [({"period": 0.1}, "the wall clock"), ({"incoming": {"b": Impairment(jitter=(0.5, 0.5))}}, "jitter")],
)
def test_what_it_would_pass_over_is_refused(old_node, change, words):
    with pytest.raises(InputError, match=f"node a is of a release before 1.2, .*{words}; install"):
        old_node[0].send("node a", replace(MESSAGES["Operate"], **change))


def test_a_command_that_it_cannot_read_ends_the_wait(old_node, monkeypatch):
    hub, node = old_node
    monkeypatch.delitem(names.MESSAGES, "Propose")
    hub.send("node a", m.Propose(MESSAGES["Tune"].problem))
    with pytest.raises(InputError, match=r"node a is of a release before 1\.2, and cannot read"):
        for _ in range(200):
            node.wait_for_frame(m.COORDINATOR)
            hub.wait_for_frame("node a")


def test_a_node_that_waits_for_one_that_has_finished_ends_the_run(old_node):
    hub, node = old_node
    hub.members["node b"] = replace(hub.members["node a"], revision=1)
    hub._peers["node b"] = replace(hub._peers["node a"], channel=Channel(), outlet=b"nowhere")
    problem = MESSAGES["Tune"].problem
    hub.send("node a", m.Tune(replace(problem, incoming={})))
    hub.send("node b", m.Tune(replace(problem, incoming={"a": problem.incoming["b"]})))
    node.receive(m.COORDINATOR, m.Tune)
    node.send(m.COORDINATOR, MESSAGES["Tuned"])
    with pytest.raises(InputError, match=r"node a is of a release .* out of step with node b"):
        hub.read_until(time.monotonic() + 60, lambda: False)
