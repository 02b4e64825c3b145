"""An FMI 2 or 3 co-simulation model as a `Rig`, through FMPy."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from math import ceil, isclose, prod
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import fmpy
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import fmi2Terminated
from fmpy.simulation import apply_start_values, settable_in_instantiated

from dvrft_core.errors import InputError, RunError
from dvrft_core.loop.rig import NodeVariables, RigSettings
from dvrft_core.scenario.complaints import dotted, suggestion
from dvrft_core.warning import warning

_REAL_TYPES = ("Real", "Float64", "Float32")
_MOST_LISTED = 30
_MOST_SHOWN = 10
"""Of a model's warnings, and of its errors in one call. A solver may write one at every step."""
_WARNING, _DISCARD = 1, 2


class _Signal(NamedTuple):
    """A real variable, or one element of an FMI 3 array."""

    variable: Any
    element: int


class FmuRig:
    """`folder` takes the unpacked model, and `settings` has the fields of a `RigSettings`."""

    def __init__(self, file: Path, folder: Path, settings: Mapping[str, Any]) -> None:
        self._settings, self._folder = RigSettings(**settings), str(folder)
        self._model = model = _unpack(file, self._folder)
        self._nodes = {node: NodeVariables(**keys) for node, keys in settings["variables"].items()}
        self._inputs, self._outputs = self._signals("u"), self._signals("y")
        self._steps = _steps_per_sample(self._settings, float(model.coSimulation.fixedInternalStepSize or 0))
        settable = {v.name: v for v in model.modelVariables if settable_in_instantiated(v)}
        if unknown := [name for name in self._settings.parameters if name not in settable]:
            parameters = [key for key, variable in settable.items() if variable.causality == "parameter"]
            raise _unknown("fmu.parameters", unknown[0], "parameter", parameters)
        for name, value in self._settings.parameters.items():
            place, size = dotted("fmu", "parameters", name), _size(settable[name])
            if settable[name].type != "String" and len(str(value).split()) not in (1, size):
                raise InputError(f"{place}: has {len(str(value).split())} values; give {size}")
            if settable[name].causality == "structuralParameter":
                raise InputError(
                    f"{place}: is structural, and cannot be set; export the model with that value"
                )
        self._fmu: Any = None
        self._errors, self._warnings = list[str](), set[str]()
        stated = model.defaultExperiment
        start, self._stop, self._tolerance = (
            None if (given := getattr(stated, name, None)) is None else float(given)
            for name in ("startTime", "stopTime", "tolerance")
        )
        self._start = start or 0.0

    @property
    def is_single_use(self) -> bool:
        """Whether each reset needs a new process."""
        return bool(self._model.coSimulation.canBeInstantiatedOnlyOncePerProcess)

    def reset(self) -> None:
        """A new instance each time: the standard requires fmi2Reset, but many models crash after it."""
        self.close()
        self._count = 0
        with self._calling():
            self._instantiate()
            self._held = {v.name: self._start_values(v) for v, _ in self._inputs.values()}
            self._u0 = {
                node: self._held[v.name][k] if (u0 := self._nodes[node].u0) is None else u0
                for node, (v, k) in self._inputs.items()
            }
            resting = dict.fromkeys(self._nodes, 0.0)
            # With no stop time, since the model would refuse any step beyond it.
            experiment = {"tolerance": self._tolerance, "startTime": self._start}
            if self._is_version_2:
                self._fmu.setupExperiment(**experiment)
            self._fmu.enterInitializationMode(**{} if self._is_version_2 else experiment)
            self._set(resting)
            self._fmu.exitInitializationMode()
            for _ in range(ceil(self._settings.settle / self._settings.sample_time - 1e-9)):
                self.write(resting)
            self._y0 = {
                node: self._get(signal) if (y0 := self._nodes[node].y0) is None else y0
                for node, signal in self._outputs.items()
            }

    def read(self) -> dict[str, float]:
        with self._calling():
            return {node: self._get(signal) - self._y0[node] for node, signal in self._outputs.items()}

    def write(self, inputs: Mapping[str, float]) -> None:
        # Every step has the same size, which a model without canHandleVariableCommunicationStepSize needs.
        size = self._settings.sample_time / self._steps
        with self._calling():
            self._set(inputs)
            for _ in range(self._steps):
                self._step(self._start + self._count * size, size)
                self._count += 1

    def close(self) -> None:
        fmu, self._fmu = self._fmu, None
        if fmu:
            with suppress(FMICallException):
                fmu.terminate()
            # FMPy's freeInstance also unloads the library, which some exports survive only so many times.
            (fmu.fmi2FreeInstance if self._is_version_2 else fmu.fmi3FreeInstance)(fmu.component)

    @property
    def _is_version_2(self) -> bool:
        return self._model.fmiVersion == "2.0"

    @property
    def _complaint(self) -> str:
        return f"; it says: {'; '.join(self._errors)}" if self._errors else ""

    def _step(self, time: float, size: float) -> None:
        if self._stop is not None and time + size / 2 > self._stop:
            self._warn(warning("past the stop time", stop=self._stop).text)
        try:
            _, has_ended, is_early, reached = self._fmu.doStep(time, size) or (False, False, False, time)
        except FMICallException as error:
            if error.status != _DISCARD:
                raise
            has_ended, is_early, reached = self._has_ended_itself(), True, time
        if has_ended:
            raise RunError(f"the model ended the simulation at {reached:g} s{self._complaint}")
        if is_early and not isclose(reached, time + size, abs_tol=1e-9 * size):
            raise RunError(
                f"the model did not finish its step to {time + size:g} s{self._complaint}; "
                "try a smaller fmu.step"
            )

    def _has_ended_itself(self) -> bool:
        """FMI 2 tells this only by a discarded step, and a model need not answer the question."""
        with suppress(FMICallException):
            return self._is_version_2 and self._fmu.getBooleanStatus(fmi2Terminated)
        return False

    def _instantiate(self) -> None:
        try:
            self._fmu = fmpy.instantiate_fmu(self._folder, self._model, "CoSimulation", logger=self._log)
        except Exception as error:  # FMPy raises nothing narrower.
            raise RunError(f"the model cannot be instantiated ({error}){self._complaint}") from None
        for name, value in self._settings.parameters.items():
            try:
                # As text, so that 1.5 is refused for an integer and not cut short.
                apply_start_values(self._fmu, self._model, {name: str(value)})
            except FMICallException:
                raise
            except Exception as error:
                place = dotted("fmu", "parameters", name)
                raise InputError(f"{place}: {value!r} is not of this parameter's type ({error})") from None

    def _start_values(self, variable: Any) -> list[float]:
        """One value in the model's description may stand for all of an array."""
        values = list(
            map(float, str(self._settings.parameters.get(variable.name, variable.start or 0)).split())
        )
        return values * (_size(variable) // len(values))

    def _set(self, inputs: Mapping[str, float]) -> None:
        for node, (variable, element) in self._inputs.items():
            self._held[variable.name][element] = self._u0[node] + inputs[node]
        for variable in {variable.name: variable for variable, _ in self._inputs.values()}.values():
            getattr(self._fmu, f"set{variable.type}")([variable.valueReference], self._held[variable.name])

    def _get(self, signal: _Signal) -> float:
        variable, element = signal
        count = [_size(variable)] if variable.shape else []
        return getattr(self._fmu, f"get{variable.type}")([variable.valueReference], *count)[element]

    def _signals(self, key: str) -> dict[str, _Signal]:
        """Any real variable can be measured, but a wrong name lists only those declared as outputs."""
        kind = "input" if key == "u" else "output"
        known = {
            variable.name + (f"[{k + 1}]" if variable.shape else ""): _Signal(variable, k)
            for variable in self._model.modelVariables
            if variable.type in _REAL_TYPES and (key == "y" or variable.causality == kind)
            for k in range(_size(variable))
        }
        found: dict[str, _Signal] = {}
        users: dict[str, str] = {}
        for node, keys in self._nodes.items():
            name, place = getattr(keys, key), dotted("nodes", node, "fmu", key)
            if name not in known:
                declared = [name for name, signal in known.items() if signal.variable.causality == kind]
                raise _unknown(place, name, f"real {kind}", declared)
            if key == "u" and users.setdefault(name, node) != node:
                raise InputError(f"{place}: node {users[name]} drives {name!r} already; give each its own")
            found[node] = known[name]
        return found

    def _log(self, *arguments: Any) -> None:
        """FMI 2 and 3 both end their arguments with the status, the category and the message."""
        status, _, message = arguments[-3:]
        text = " ".join((message or b"").decode(errors="replace").split())
        if status == _WARNING and text:
            self._warn(f"the model says: {text}")
        if status >= _WARNING and text and text not in self._errors:
            # The first is often the cause, and the last the consequence.
            self._errors[_MOST_SHOWN - 1 :] = [text]

    def _warn(self, text: str) -> None:
        if text not in self._warnings and len(self._warnings) < _MOST_SHOWN:
            self._warnings.add(text)
            print(f"warning: {text}", file=sys.stderr)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        self._errors = []
        try:
            yield
        except FMICallException as error:
            self._fmu = None  # After an error, the standard forbids nearly every call.
            raise RunError(str(error).rstrip(".") + self._complaint) from None


def _unpack(file: Path, folder: str) -> Any:
    try:
        description = ElementTree.parse(Path(fmpy.extract(file, folder), "modelDescription.xml"))
        is_version_1 = description.getroot().get("fmiVersion") == "1.0"
        # Exporters break the schema in many harmless ways.
        model = None if is_version_1 else fmpy.read_model_description(folder, validate=False)
    except Exception as error:
        raise InputError(f"cannot be read as an FMU ({error}); export it again") from None
    if model is None:
        raise InputError("is of FMI 1; export it for FMI 2 or 3, as a model for co-simulation")
    if model.coSimulation is None:
        kind = "model exchange" if model.modelExchange else "scheduled execution"
        raise InputError(f"is for {kind}, and has no solver; export it for co-simulation")
    platform = fmpy.platform if model.fmiVersion == "2.0" else fmpy.platform_tuple
    library = model.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
    if not Path(folder, "binaries", platform, library).is_file():
        others = sorted({path.parent.name for path in Path(folder, "binaries").glob("*/*")} - {platform})
        only = f", and has binaries only for {', '.join(others)}" if others else ""
        compiled = ", or build its sources with fmpy compile" if Path(folder, "sources").is_dir() else ""
        raise InputError(f"lacks binaries/{platform}/{library}{only}; export it for {platform}{compiled}")
    return model


def _steps_per_sample(settings: RigSettings, internal_step: float) -> int:
    sample_time = settings.sample_time
    size = settings.step or sample_time
    if not isclose(round(sample_time / size) * size, sample_time):
        raise InputError(f"fmu.step: {size:g} s must go a whole number of times into {sample_time:g} s")
    # Otherwise the outputs would be of another instant than the sample's.
    if internal_step and not isclose(round(size / internal_step) * internal_step, size):
        key = "fmu.step" if settings.step else "sample_time"
        raise InputError(f"{key}: the model steps by {internal_step:g} s; give a multiple of that")
    return round(sample_time / size)


def _size(variable: Any) -> int:
    return prod(variable.shape or ())


def _unknown(place: str, name: str | None, kind: str, known: list[str]) -> InputError:
    listed = ", ".join(known[:_MOST_LISTED]) + (", …" if len(known) > _MOST_LISTED else "")
    hint = f"; {suggestion(name, known)}" if name and len(known) > _MOST_LISTED else ""
    wrong = "is missing" if name is None else f"the model has no {kind} {name!r}"
    return InputError(f"{place}: {wrong}; its {kind}s are {listed or 'none'}{hint}")
