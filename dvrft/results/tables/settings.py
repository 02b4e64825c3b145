"""The gains as an engineer types them into a controller."""

from dvrft.results.cells import Cell, Table
from dvrft.results.fields import Gains, mark_of
from dvrft.results.model import RunData
from dvrft.scenario import spec_of
from dvrft_core.scenario.document import Present
from dvrft_core.vrft.standard_form import StandardForm, standard_form
from dvrft_core.vrft.terms import COUPLING, OWN, Term, by_term

FORM = "Kc·(1 + 1/(Ti·s) + Td·s/(Tf·s + 1))"


def settings_table(result: RunData) -> Table:
    """Every node's own term, and then those on its neighbours' signals."""
    spec = spec_of(result.scenario)
    own: list[list[Cell]] = []
    heard: list[list[Cell]] = []
    for name, node in result.nodes.items():
        for term, gains in by_term(node).items():
            form = _form(gains)
            numbers = [form.Kc, form.Ti, form.Td or None, form.filter_time or None] if form else [None] * 4
            row = [name, _signal(term, spec.document.tuning.link_signal), *numbers]
            note = _note(gains, getattr(spec.nodes[name], term.kind.basis_key))
            if term.kind == OWN:
                F = node.setpoint_filter
                on_setpoint = (F.text or "see result.json") if F else ""
                own.append([*row, on_setpoint, _present(spec.nodes[name].present), note])
            elif gains.names:
                heard.append([*row, "", "", note])
    header = ["node", "acts on", "Kc", "Ti (s)", "Td (s)", "Tf (s)", "set-point filter", "present", "note"]
    return marked(f"As {FORM}", header, own + heard, result)


def summing_table(result: RunData) -> Table:
    """The same controllers where the integral takes in the present error, which Kp must then leave out."""
    link_signal = spec_of(result.scenario).document.tuning.link_signal
    rows: list[list[Cell]] = []
    for name, node in result.nodes.items():
        for term, gains in by_term(node).items():
            own = dict(zip(gains.names, gains.rho, strict=True))
            if "Kp" in own and (Ki := own.get("Ki")):
                Kp = own["Kp"] - Ki * result.sample_time
                Tf = form.filter_time if (form := _form(gains)) else None
                rows.append([name, _signal(term, link_signal), Kp, Ki, own.get("Kd"), Tf or None])
    title = "For a controller that sums the present error, as Arduino's PID does"
    return marked(title, ["node", "acts on", "Kp", "Ki (1/s)", "Kd (s)", "Tf (s)"], rows, result)


def marked(title: str, header: list[str], rows: list[list[Cell]], result: RunData) -> Table:
    mark = mark_of(result.closed_loop)
    return Table(f"{title}: {mark}" if mark else title, header, rows, mark)


def is_pid(gains: Gains) -> bool:
    return "Kp" in gains.names


def needs_parallel_form(gains: Gains) -> bool:
    """Whether it is a PID whose Kp is zero, or whose gains differ in sign."""
    form = _form(gains)
    return is_pid(gains) and not (form and min(form.Ti or 0, form.Td) >= 0)


def _form(gains: Gains) -> StandardForm | None:
    """Release 1.0 did not store it, and had no filter on the derivative."""
    return gains.standard or standard_form(dict(zip(gains.names, gains.rho, strict=True)), 0.0)


def _signal(term: Term, link_signal: str) -> str:
    if term.kind == OWN:
        return "own error"
    signal = "p" if term.kind != COUPLING else "expected output" if link_signal == "output" else link_signal
    return f"{signal} of {term.neighbour}"


def _present(now: Present | None) -> str:
    if now is None:
        return ""
    numbers = {"Kc": now.Kc, "Ti": now.Ti, "Td": now.Td, "Tf": now.filter_time}
    return ", ".join(f"{name} {value:.4g}" for name, value in numbers.items() if value)


def _note(gains: Gains, basis: object) -> str:
    if isinstance(basis, list) and len(basis) == len(gains.rho) == 1:
        return f"{gains.rho[0]:.4g} × {basis[0] if isinstance(basis[0], str) else 'its function'}"
    if not needs_parallel_form(gains):
        return "" if is_pid(gains) else "not a PID"
    numbers = dict(zip(gains.names, gains.rho, strict=True))
    if numbers.get("Kd") and (form := _form(gains)) and form.filter_time:
        numbers["Tf"] = form.filter_time
    return "parallel: " + ", ".join(f"{name} {value:.4g}" for name, value in numbers.items() if value)
