"""The names of protocol 1. They are stated here, so that renaming a class or a field cannot change the wire.

Each row names a class's fields, in the order of the class. A name that ends in ? came after release 1.0:
that field has a default, is left out while it holds it, and takes it when absent.
"""

from dvrft_core.loop.disturbances import Disturbances
from dvrft_core.loop.excitation import Excitation
from dvrft_core.loop.links import Impairment
from dvrft_core.loop.plant import Subsystem
from dvrft_core.loop.rig import NodeVariables, RigSettings
from dvrft_core.lti import TransferFunction
from dvrft_core.lti.quasi import QuasiPolynomial, ShiftedProduct
from dvrft_core.randomness import Seeds
from dvrft_core.records import Record, Source, Span
from dvrft_core.vrft.problem import Distortion, Fit, Gain, Incoming, NodeProblem, Settings
from dvrft_core.vrft.signals import Filtered
from protocol import messages as m

MESSAGES: dict[str, tuple[type, str]] = {
    "Hello": (m.Hello, "contact pid host revision?"),
    "Waiting": (m.Waiting, ""),
    "Mark": (m.Mark, "sent resends"),
    "Resend": (m.Resend, "resends"),
    "Stop": (m.Stop, "failure"),
    "Failed": (m.Failed, "reason is_bad_input"),
    "Stamped": (m.Stamped, "sample values"),
    "Admit": (m.Admit, "contacts"),
    "Dial": (m.Dial, "contacts"),
    "Done": (m.Done, ""),
    "Load": (m.Load, "data repeat"),
    "Loaded": (m.Loaded, "data repeat warnings"),
    "Align": (m.Align, "data repeat"),
    "Excite": (m.Excite, "name excitation seeds stabiliser stages is_repeat from_rest"),
    "Propose": (m.Propose, "problem"),
    "Proposed": (m.Proposed, "response_time dead_share lead"),
    "Tune": (m.Tune, "problem"),
    "Tuned": (m.Tuned, "fit heard"),
    "Operate": (
        m.Operate,
        "problem rho reference limits incoming outgoing stages seeds carry_on arrivals? period?",
    ),
    "Operated": (m.Operated, "heard arrivals?"),
    "Fetch": (m.Fetch, ""),
    "Fetched": (m.Fetched, "u y disturbances? excitation?"),
    "Model": (m.Model, "subsystems matrices?"),
    "Drive": (
        m.Drive,
        "nodes samples stages disturbances seeds is_experiment carry_on stabilisers? rig? checks_rest? "
        "largest_y? period?",
    ),
    "Driven": (m.Driven, "u y lost drift? step_change? overruns? starts?"),
    "Virtual": (m.Virtual, "topic signal"),
    "Series": (m.Series, "values"),
    "Sample": (m.Sample, "value"),
    "Silence": (m.Silence, ""),
}

VALUES: dict[type, str] = {
    m.Contact: "role route address key",
    m.PlantMatrices: "nodes loads order core taps",
    m.Traffic: "messages bytes lost",
    Distortion: "mean noise",
    Disturbances: "occasion noise_std load_std load_filter load_step load_steps?",
    Excitation: "kind samples size hold",
    Filtered: "source filter samples",
    Fit: "rho std cost relative_residual rank condition samples method prefilter offset reason warnings "
    "warning_kinds?",
    Gain: "name function lower upper",
    Impairment: "delay loss burst quantum period threshold outage jitter? phase?",
    Incoming: "Q coupling reference_coupling delay distortion?",
    NodeProblem: "name T controller incoming outgoing hears_every_neighbour settings",
    NodeVariables: "u y u0 y0",
    Record: "y u r span warnings disturbances",
    RigSettings: "sample_time timeout variables parameters settle step",
    Seeds: "seed run",
    Settings: "method prefilter weight offset link_signal ridge decoupling? whiten_instruments?",
    Source: "file y u r time rows decimate sheet encoding decimal time_format gaps "
    "disturbances? time_unit? resample? antialias?",
    Span: "start step samples apparent_step assumed_step?",
    Subsystem: "G W cross H?",
    TransferFunction: "gain zeros poles long_zeros? long_poles?",
    QuasiPolynomial: "terms ones",
    ShiftedProduct: "gain shift roots",
}
