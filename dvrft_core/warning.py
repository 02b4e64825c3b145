"""Warnings as values, and the words for each, with its cause and its cure."""

from dataclasses import dataclass

_NOT_CAUSAL = "the ideal {term} is not causal, by {ahead} sample(s); "
_HELD = (
    "each W in s is sampled as if its neighbour's output were held. That delays the coupling by half a "
    "sample, which can change the verdict; "
)
_NO_LOOP = "no stable loop was found for any reference model tried, since "
_POOR_MODEL = "the estimated model explains only {fit:.0%} of its held-out output, too poor to judge by; "
_DISAGREE = "the estimated models disagree: {unstable} of {models} "
_NOT_LINEAR = "the plant is not linear: its gain is {most.gain:.2g} times the linear model's {most}, "
_WHOLE_RANGE = "the verdict and the worst Ms cover that range, so tune on a narrower one for a faster loop"
# A kind that has several wordings is written "kind: variant".
_WORDS = {
    # The scenario.
    "unused: default": "defaults.{key} does nothing, since every node has its own; change it there",
    "unused: experiment": "[experiment] does nothing, since the nodes have records; remove it, or "
    "remove data",
    "unused: link keys": "a file of arrivals stands for a link's {keys}, so those keys do nothing there",
    "unused: speed": 'closed_loop.speed does nothing in simulated time; set closed_loop.clock = "wall"',
    "unused: arrivals": "this run is of the topology full, and only {name} has arrivals; to use them, add "
    "--topology {name}",
    "arrivals: other period": "the arrivals of {link} seem to be of a link with a period of {period}, so "
    "what that never sent counts as lost; keep its period and phase, or measure again",
    "unused: Q": "Q.{j} does nothing, since node {j} has no P.{node}; give it one",
    "steady-state gain": "T has a steady-state gain of {gain:.7g}, so y is not asked to reach r; scale T to "
    "a gain of 1 unless that is meant",
    "delayed reference link": "a link that the coupled reference model uses is delayed; the gains allow for "
    "the delay where the signal is heard, but not where a node passes it on, though the score is exact",
    "no sample time": "no sample time is given, so 1 s is assumed; set sample_time, or name a time column",
    "no sample time: model": "no sample time is given, so the model is sampled every 1 s; set sample_time",
    "no neighbours": "no node has neighbours, so the controller has no links; list each node's neighbours, "
    "or have dvrft init find them from the model",
    "all means neighbours": "topologies.all is the scenario's own table, which links only neighbours; for "
    'every pair, give it links = ["all"]',
    "held outputs: mixed": "the plant mixes s with q, which node {place} has, so " + _HELD + "write "
    'it all in s, or set sampling = "each" if this is meant',
    "held outputs: cancelling": "node {place} has a pole that cancels only across a dead time, so "
    + _HELD
    + "sample faster, or set "
    'sampling = "each" to accept that',
    "held outputs: size": "the plant may need over {most:,} states, so " + _HELD + "sample faster, or set "
    'sampling = "each" to accept that',
    "late outputs": "the dead times in W are sampled only to about {error:.1%}, since the outputs change "
    "much within a sample; sample faster, or make them and G's whole samples",
    "record": "{text}",
    "doubt": "{text} Once that is checked, delete doubts.{key} from the scenario.",
    "not at rest": "the FMU is not at rest: with the inputs held at u0, {count} output(s) still move, {y} by "
    "{drift:.3g}, so the gains and the mismatch can be wrong; raise fmu.settle from {settle:g} s, or give a "
    "u0 at which the model is steady",
    "coarse step": "the FMU's response depends on its step: at half of {step:g} s, {y} changes by "
    "{share:.0%}; lower fmu.step until this warning goes, unless the model draws noise at each step",
    # A node's fit.
    "poor excitation: same step": "poor excitation: every node takes the same step at once, which cannot "
    'tell the neighbours\' effects apart; set experiment.input = "prbs"',
    "poor excitation: same input": "poor excitation: its input moves together with that of {others}, so "
    "their effects cannot be told apart; excite each node differently",
    "poor excitation: rank": "poor excitation: the regressors have rank {rank} of {attainable} and condition "
    "{condition:.1e}; use a richer input, different at each node, or fewer gains",
    "undetermined": "the record does not determine the gains: the input moves only near its start, while the "
    'output is already moving; log from steady state, or set tuning.offset = "first" if it was steady',
    "closed-loop data": "closed-loop data: the input seems to react to the output, so noise biases the "
    "gains; name the column of the set point or added excitation as data.r",
    "weak instruments": "weak instruments: the inputs explain too little of the outputs to remove the "
    "noise's bias; use larger or richer inputs, a longer record, or a repeated experiment",
    "class too small": "class too small: whitening moved the gains, which suits only a class that holds the "
    'ideal controller; set tuning.method = "auto"',
    "poor fit": "poor fit: the class explains at most {share:.0%} of the input's power; try a slower T, a "
    "richer class, more links or a cleaner record",
    "opposed gains": "Ki works against Kp, which seldom gives a stable loop; T may lack the plant's dead "
    "time or be too fast, or else bound Ki",
    # The conditions on the ideal controller.
    "experiment": "the experiment would diverge, by a pole of size {radius:.6g}; give the nodes a stabiliser "
    "that holds the network steady",
    "stepping": "{text}",
    "singular plant": "{text}",
    "zeros: reference": "G has a non-minimum-phase zero at {root} that {name} lacks, so the ideal controller "
    "is unstable; give {name} that zero, or ask for a T well slower than the zero",
    "zeros: coupling": "G has a non-minimum-phase zero at {root} that {name} lacks, so the ideal controller "
    "is unstable; no stable controller decouples this node, so ask for a T well slower than the zero",
    "zeros: network": "the network has a non-minimum-phase zero at {root}, so the ideal controller's term "
    "for node {j} is unstable; ask for a T well slower than the zero",
    "coupling poles": "W.{j} has an unstable pole at {root} that G lacks, so this node's input cannot reach "
    "it; stabilise that part first, or correct the model",
    "output poles": "F.{j} has an unstable pole at {root} that is not a zero of T; give T that zero",
    "causality: controller": _NOT_CAUSAL + "give T as much delay as G has",
    "causality: coupling": _NOT_CAUSAL + 'set tuning.link_signal = "error", with a slower T at {j}',
    "causality: reference_coupling": _NOT_CAUSAL + "give Q.{j} as much delay as G has",
    "internal stability": "the ideal loop hides a pole of size {radius:.6g} that cancels between r and y; "
    "each unstable pole of the network must be a zero of every 1 − T, and links should then carry the "
    '"error"',
    "internal stability: model": "the model has a pole at {root} that {fault}, so no controller makes the "
    "loop stable; if that state is only redundant, remove it (minreal does)",
    "class: far links": "the ideal controller uses {count} link(s) between nodes that are not neighbours, "
    "such as {j} -> {i}; give a topology those links, or accept a mismatch",
    "class: term": "the class lacks the ideal {term}; enrich {key} or its bounds, or accept a mismatch",
    "class: cut link": "the ideal controller uses the link {j} -> {node}; keep that link",
    "class: late link": "the ideal controller hears {j} sooner than its link allows; cut the delay",
    "class: link signal": "e_{j} does not determine y_{j} under a coupled reference model; set link_signal = "
    '"output"',
    "not tested": "one condition was not tested, since it needs the roots of a sum across a long dead time: "
    "{condition}; sample more slowly to test it",
    "too large to invert": "the ideal controller was not examined: it is found for up to {most} nodes with "
    "cross terms, and for up to {size} nodes × states in state space or sampled as a whole; for a plant "
    'in s, sampling = "each" examines a near one',
    "not in input form": "the ideal controller was not examined: for links that carry inputs, it is found "
    "only for a plant written with G and cross",
    # The verdict.
    "poor model: short": _POOR_MODEL
    + "take a longer record with larger steps, and check that u and y are the "
    "right columns",
    "poor model: long": _POOR_MODEL + "something other than u moves y: check the pairing and the neighbours, "
    "name any measured disturbances, or take larger steps",
    "poor model: no effect": "its own input has no effect on y that the record shows, so there is no "
    "verdict; check the pairing, or take larger steps",
    "poor model: twin": "its input moves together with another input or a measured disturbance, so even the "
    "sign of its effect is unknown, and there is no verdict; take a record in which each moves by itself",
    "poor model: feedthrough": "y reacts to u within the same row, which leaves no verdict; if u was logged "
    "a row late, move that column up a row, and otherwise sample faster",
    "poor model: assembly": "the nodes' models each fit, but together they diverge where the record does "
    "not, and the network is too large or its record too poor for one model of it all; give a model of the "
    "plant",
    "poor model: other inputs": "there is no verdict while the scenario has doubts.other_inputs",
    "not linear: gains": _NOT_LINEAR + "and {least.gain:.2g} times {least}; " + _WHOLE_RANGE,
    "not linear: dead zone": _NOT_LINEAR + "and about none {least}, where a loop will hang or hunt "
    "unless you add an offset to u; the verdict and the worst Ms hold where it acts",
    "poor validation": "the estimated model explains only {fit:.0%} of the second record, which is too poor "
    "to judge by; check that both records come from the same plant, near the same operating point",
    "same record": "the second record is the one that the model was fitted to, so its fit shows nothing; "
    "validate on another experiment",
    "models disagree: record": _DISAGREE + "that fit the records about equally well give an UNSTABLE loop; "
    "ask for a slower T, or take a record with larger and more varied steps",
    "models disagree: regimes": _DISAGREE + "give an UNSTABLE loop, since the plant's gain varies over the "
    'record; ask for a slower T or leave it at "auto", or tune on a narrower range',
    "beyond precision: poles": "the loop's largest pole cannot be placed reliably, since the loop is too "
    "large for its slow poles and dead times; sample more slowly, or judge a part of the network",
    "beyond precision: norms": "a norm cannot be found reliably and is left out, since the loop is too large "
    "for its slow poles and dead times; sample more slowly, or judge a part of the network",
    "not closed": "the loop was not closed on the external plant, since it is judged unstable",
    "guarded": "the loop cannot be judged, so on the external plant each u without limits keeps to the "
    "experiment's range, and the loop is opened if a y runs away",
    "marginal pole": "a pole lies on the unit circle, as when a node integrates its error for a link signal "
    'that no gain feeds back; cut such links, give that node integral action, or set link_signal = "error"',
    "actuator limits": "the norms leave out the actuator limits; the closed-loop run has them",
    "unstable outage": "from sample {start}, with {links} down, the loop is UNSTABLE until a link returns; "
    "the verdict is of the loop outside outages",
    # The design.
    "margin not checked: tune": "no margin was checked: T was chosen cautiously by each node from what it "
    "hears; dvrft run checks the margins, and finds a faster loop",
    "margin not checked: poor model": "no margin was checked, since the records give no model to judge by: "
    "T was chosen cautiously by each node from what it hears",
    "margin not checked: size": "no margin was checked, since the network has over {most} nodes: T was "
    "chosen cautiously by each node from what it hears",
    "limits not met": "no loop was found within the limits of [design]: the nearest has Ms {Ms:.3g} and "
    "noise {noise:.2g}; allow more links or a richer class, slow any given T, or raise the limits",
    "no stable loop: unstable plant": _NO_LOOP + "the plant is itself unstable; give T yourself, with the "
    "plant's unstable poles as zeros of 1 − T",
    "no stable loop: given T": "no stable loop was found with the T that is given, whatever the other "
    'settings; give a slower T that has the plant\'s dead time, or leave it at "auto"',
    "no stable loop: pairing": _NO_LOOP + "a relative gain is negative; pair the inputs and outputs "
    "otherwise, or allow more links",
    "no stable loop: models": _NO_LOOP + "the models that fit the records differ too much; take a record "
    "with larger and more varied steps",
    "no stable loop: links": _NO_LOOP + "the links, the class or the bounds allow none; try better links, or "
    'leave more at "auto"',
    "no stable loop: settings": _NO_LOOP + 'the class or the bounds allow none; leave more at "auto"',
    "links unused": "the design found no better loop with these links than without, so they carry nothing",
    "overruns": "{share:.1%} of all the nodes' inputs were late, most of all node {worst}'s; lower "
    "closed_loop.speed, or give the nodes more processor time",
    "slow plant": "a sample took {mean:.3g} s on average, where {period:.3g} s was asked for; lower "
    "closed_loop.speed, or have a rig's write() return at once, since dvrft keeps the time",
    "no integral action": "no PI holds this plant, which acts as a double integrator, so the controller has "
    "no integral action, and a constant load leaves an offset",
    "pairing: weak": "poor pairing: the relative gain of its own input is {gain:.3g}, and that of node {j}'s "
    "is {other:.3g}; pair its output with that input, or keep the links and their gains",
    "pairing: ill-conditioned": "strong interaction: the relative gain of its own input is {gain:.3g}, so a "
    "small error in the plant's gains changes the loop much",
    "limiting zero": "the plant has a right-half-plane zero with a time constant of {seconds:.3g} s, and no "
    "controller gives a sound loop much faster than that{gains}",
    # Studies.
    "simplified: bursts": "too many links are lossy to follow their bursts, so losses are taken as "
    "independent, which is usually kinder; `dvrft run` judges the bursts",
    "simplified: bursts in the ISE": "too many links are lossy to follow their bursts, so the ISE takes "
    "losses as independent, which is usually kinder",
    "simplified: bounded": "these figures leave out the links' {keys}; `dvrft run` has the whole verdict",
    "margins undecided": "{count} margin(s) end where the loop grew too large to judge, so they may be wider",
    "mixed measures": "some values of the sweep leave no set-point step, and their mismatch is the RMS error "
    "for each unit of load; do not hold it against the others'",
    "ranking: no figure": "there is no {wanted}, since an error remains, no loop is known to be stable or "
    "the network is too large; the ranking is by the {measure}",
    "ranking: own T": "each topology has its own T, so its H2 mismatch tells how closely it follows that T "
    "and not how well it controls; rank --by {aim}, or give T",
    "ranking: other aim": 'the loops are designed for the aim "{aim}", and ranked by another; to design for '
    'that too, set design.aim = "{by}"',
    "one record": "there is one measured record, so there is no Monte Carlo study: each figure is one run",
    "topology left out": "{topology} is left out: it cuts a link that the reference model needs",
    "links kept": "the coupled reference model needs {links}, which every topology keeps",
    "not resumed": "the runs in {folder} are not resumed, since files that the plant's code names have "
    "changed: {files}. To resume, put them back as they were. If the plant writes one itself, such as a log, "
    "give it an absolute path in another folder. Starting again",
    "executor failed": "the executor failed ({reason}), so {count} runs are done here",
    # A draft.
    "doubt: roles": "The draft has {ours}, but the log fits about as well with {theirs}.",
    "doubt: time": "The log's time states no unit, so seconds are assumed; Ki and Ti depend on that.",
    "doubt: other inputs": "The log cannot tell the effect of {u} from that of {others}, since they move "
    "together, so even its sign is unknown. Unless those are the same input again, take a log in which each "
    "moves at its own times.",
    "columns left out": "Warning: no loop has {columns}. If one should, {cure}.",
    # The user's own plant.
    "past the stop time": "the run goes past the model's stop time of {stop:g} s; if its tables end there, "
    "export it with a later one",
    "image lacks: imports": "{fault}; the container will lack what it imports, so mend the file or save it "
    "as UTF-8",
    "image lacks: library": "the image will lack {name}, which the plant imports; list the plant's packages "
    "in {file}",
    "image lacks: requirement": "{place}: {line!r} is left out, since the image is built without that file; "
    "name a package and its version, or put the modules beside the plant",
}
# Of the kind "record". A cell is a file, a line and a column.
_RECORD_WORDS = {
    "other sheets": "{path}: sheet {sheet!r} is read, though there are data on {others} too; set `sheet`.",
    "coarse times": "{path}: the times have lost their digits, being stored only to {resolution:g} s; save "
    "the result in double precision, or start nearer to time 0.",
    "wide array": "{path}: {name!r} is short and wide, so each row is taken for a signal.",
    "aliased input": "{path}: u changes between the samples that decimate = {n} keeps, in {share:.0%} of the "
    "intervals, which biases the gains; set antialias = true, or lower `decimate`.",
    "uneven times": "{cell} {finding}{others}, so the signals are interpolated.",
    "jitter": "{cell} is off its step of {step:g} s by {share:.0%}; the rows are taken as even.",
    "drift": "{cell} has drifted {samples:.1f} samples from a step of {step:g} s; the rows are taken as "
    "even.",
    "gap held": "{cell} {finding}, so the last value is held.",
    "gap interpolated": "{cell} {finding}, so it is interpolated.",
    "pause": "{cell} then has no value for {samples:,.0f} samples, so it is interpolated; choose a stretch "
    "with `rows`.",
    "unit of time": "{cell} {doubt}, but is read as seconds; if that is wrong, set {cure}.",
    "day or month": "{cell} {doubt}; the day is assumed, which matters only between files.",
    "assumed step": "no sample time is given, so 1 s a row and {step:g} s a sample are assumed; set "
    "sample_time",
    "no time": "{cell} has no valid time{rows}, so the row is left out.",
    "out of order": "{cell} {finding}, so the rows are sorted.",
    "repeated time": "{cell} repeats the time before it{rows}, so {outcome}.",
    "title": "{path}, {line}: this does not have one name for each of the {count} columns, so it is taken "
    "for a title; check the delimiters.",
    "footer": "{path}, {line}: this is taken for a footer, so its numbers are unused.",
    "skipped line": "{path}, {line}: a blank or comment {word} follows and is skipped; if samples are "
    "missing there, choose an unbroken stretch with `rows`.",
    "unnamed time": "{finding}; since `time` does not name it, the rows are taken as evenly spaced all the "
    "same.",
}


@dataclass(frozen=True)
class RunWarning:
    """Something that the user should know. `node` is empty if it concerns the whole network."""

    kind: str
    node: str
    text: str

    def __str__(self) -> str:
        return f"node {self.node}: {self.text}" if self.node else self.text


def warning(wording: str, node: str = "", **facts: object) -> RunWarning:
    return RunWarning(wording.partition(":")[0], node, _WORDS[wording].format(node=node, **facts))


def record_warning(wording: str, **facts: object) -> str:
    """As text, which is how it travels from the node that read the file."""
    return _RECORD_WORDS[wording].format(**facts)
