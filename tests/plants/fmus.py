"""Real FMUs, compiled from pair.c."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

SOURCE = Path(__file__).with_name("pair.c")
# Name, causality and start value, in the order of the value references.
VARIABLES = [
    ("u1", "input", 1),
    ("u2", "input", 0),
    ("y1", "output", None),
    ("y2", "output", None),
    ("gain", "parameter", 2),
    ("fails_at", "parameter", 1e300),
    ("crashes_at", "parameter", 1e300),
]
LATER = [
    ("manner", "parameter", 0),
    ("instances", "local", None),
    ("t", "local", None),
    ("tol", "local", None),
]
ARRAYS = """
<Float64 name="u" valueReference="7" causality="input" start="1 0"><Dimension start="2"/></Float64>
<Float64 name="y" valueReference="8" causality="output"><Dimension start="2"/></Float64>
<UInt64 name="n" valueReference="9" causality="structuralParameter" variability="fixed" start="2"/>"""

SCENARIO = """
sample_time = 1.0
external_plant = true
defaults = { T = "1/(3*s+1)", coupling = "pi" }
nodes.a = { fmu = { u = "u1", y = "y1" }, neighbours = ["b"] }
nodes.b.fmu = { u = "u2", y = "y2", u0 = 5.0 }
fmu.settle = 200
experiment.samples = 100
tuning = { method = "ls", link_signal = "error" }
closed_loop.samples = 30
"""


def build_fmu(folder, version):
    fmpy = pytest.importorskip("fmpy")
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("building an FMU takes a C compiler, and none was found")
    headers = Path(fmpy.__file__).with_name("c-code")
    declared = re.findall(
        r"FMI\d_Export \w+TYPE\s+(\w+);", (headers / f"fmi{version}Functions.h").read_text()
    )
    # An importer wants every function of the standard. The others fail, fmi2Reset among them.
    unused = [name for name in declared if f" {name}(" not in SOURCE.read_text()]
    stubs, library, path = folder / "stubs.c", folder / "library", folder / f"pair{version}.fmu"
    stubs.write_text("".join(f"int {name}(void) {{ return 3; }}\n" for name in unused))
    options = ["-shared", "-fPIC", f"-DVERSION={version}", f"-I{headers}", "-o", library]
    subprocess.run([compiler, *options, SOURCE, stubs, "-lm"], check=True)
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(library, f"binaries/{platform}/pair{fmpy.sharedLibraryExtension}")
        archive.writestr("modelDescription.xml", _description(version))
    return path


def edited(fmu, path, old, new):
    """A copy with a change in its description."""
    with zipfile.ZipFile(fmu) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            copy.writestr(
                name, content.replace(old.encode(), new.encode()) if name.endswith("xml") else content
            )
    return path


def _description(version):
    lines = []
    for reference, (name, causality, start) in [*enumerate(VARIABLES), *enumerate(LATER, start=10)]:
        shared = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        shared += ' variability="fixed"' * (causality == "parameter")
        own = "" if start is None else f'start="{start}"'
        old = f"<ScalarVariable {shared}><Real {own}/></ScalarVariable>"
        lines.append(old if version == 2 else f"<Float64 {shared} {own}/>")
    token, step = ("guid", "") if version == 2 else ("instantiationToken", 'fixedInternalStepSize="0.25"')
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="pair" {token}="1">
<CoSimulation modelIdentifier="pair" {step}/>
<ModelVariables>{"".join(lines)}{ARRAYS * (version == 3)}</ModelVariables>
<ModelStructure/>
</fmiModelDescription>"""
