"""Protocol 1, byte for byte. `protocol-1.json` has the frames of release 1.0.0; never regenerate it."""

import json
from pathlib import Path

import numpy as np
import pytest

from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.loop.excitation import Excitation
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import Subsystem
from dvrft_core.lti import TransferFunction
from dvrft_core.lti.wiring import Port
from dvrft_core.randomness import Seeds
from dvrft_core.records import Source, Span
from dvrft_core.vrft.problem import Fit, Gain, Incoming, NodeProblem, Settings
from dvrft_core.vrft.signals import Filtered
from protocol import messages as m
from protocol.codec import decode, encode

FRAMES = Path(__file__).with_name("protocol-1.json")

F, G = (TransferFunction(gain=k, zeros=(0.25 + 0j,), poles=(0.5 + 0.1j, 0.5 - 0.1j)) for k in (2.0, 3.0))
X, Y = np.array([1.5, -2.0]), np.array([0.25])
CONTACT = m.Contact(role="node a", route="r", address="tcp://127.0.0.1:1", key="k")
HEARD = {"b": m.Traffic(messages=1, bytes=2, lost=3)}
SEEDS, STAGES = Seeds(seed=1, run=2), ((Port(kind="o", node="a", to="b"),),)
SPAN = Span(start=1.0, step=2.0, samples=3, apparent_step=4.0)
SOURCE = Source(
    **{"file": "f", "y": "y", "u": 2, "r": X, "time": "t", "rows": (1, 9), "decimate": 3, "sheet": "s"},
    **{"encoding": "e", "decimal": ",", "time_format": "%S", "gaps": "interpolate"},
)
LINK = Impairment(delay=1, loss=0.5, burst=2.0, quantum=0.25, period=3, threshold=0.125, outage=(4, 5))
BASIS = (Gain(name="Kp", function=F, lower=-1.0, upper=1.0),)
PROBLEM = NodeProblem(
    name="a",
    T=F,
    controller=BASIS,
    incoming={"b": Incoming(Q=G, coupling=BASIS, reference_coupling=(), delay=1)},
    outgoing={"b": G},
    hears_every_neighbour=True,
    settings=Settings(method="iv", prefilter=F, weight=G, offset="mean", link_signal="error", ridge=0.5),
)
FIT = Fit(
    **{"rho": X, "std": Y, "cost": 1.0, "relative_residual": 2.0, "rank": 3, "condition": 4.0, "samples": 5},
    **{"method": "m", "prefilter": "p", "offset": "o", "reason": "r", "warnings": ("w",)},
)
MESSAGES = {
    "Hello": m.Hello(contact=CONTACT, pid=7, host="h"),
    "Waiting": m.Waiting(),
    "Mark": m.Mark(sent=1, resends=2),
    "Resend": m.Resend(resends=1),
    "Stop": m.Stop(failure="f"),
    "Failed": m.Failed(reason="r", is_bad_input=True),
    "Admit": m.Admit(contacts=(CONTACT,)),
    "Dial": m.Dial(contacts=(CONTACT,)),
    "Done": m.Done(),
    "Load": m.Load(data=SOURCE, repeat=None),
    "Loaded": m.Loaded(data=SPAN, repeat=None, warnings=("w",)),
    "Align": m.Align(data=SPAN, repeat=None),
    "Excite": m.Excite(
        name="a",
        excitation=Excitation(kind="prbs", samples=1, size=2.0, hold=3),
        seeds=SEEDS,
        stabiliser=F,
        stages=STAGES,
        is_repeat=True,
        from_rest=False,
    ),
    "Tune": m.Tune(problem=PROBLEM),
    "Tuned": m.Tuned(fit=FIT, heard=HEARD),
    "Operate": m.Operate(
        problem=PROBLEM,
        rho=X,
        reference=Y,
        limits=(-1.0, 2.0),
        incoming={"b": LINK},
        outgoing={"b": Impairment()},
        stages=STAGES,
        seeds=SEEDS,
        carry_on=True,
    ),
    "Operated": m.Operated(heard=HEARD),
    "Fetch": m.Fetch(),
    "Fetched": m.Fetched(u=X, y=Y),
    "Model": m.Model(subsystems={"a": Subsystem(G=G, W={"b": F}, cross={"c": G})}),
    "Drive": m.Drive(
        nodes=("a",),
        samples=2,
        stages=STAGES,
        disturbances=Disturbances(occasion="o", noise_std=1.0, load_std=2.0, load_filter=F, load_step=3.0),
        seeds=SEEDS,
        is_experiment=True,
        carry_on=False,
    ),
    "Driven": m.Driven(u={"a": X}, y={"a": Y}, lost={"a": 1}),
    "Virtual": m.Virtual(topic="o", signal=Filtered(source="a", filter=F, samples=X)),
    "Series": m.Series(values=X),
    "Sample": m.Sample(value=0.25),
    "Silence": m.Silence(),
}


@pytest.mark.parametrize("kind", MESSAGES)
def test_a_message_is_written_and_read_as_in_the_first_release(kind):
    frame = bytes.fromhex(json.loads(FRAMES.read_text())[kind])
    assert encode(3, 2, MESSAGES[kind]) == frame
    assert encode(*decode(frame)) == frame
