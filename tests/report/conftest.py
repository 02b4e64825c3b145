import pytest

import dvrft

MARKUP, MATHS, JAPANESE = "<b>=1+1", "$x^{$", "温度"


@pytest.fixture(scope="session")
def awkward():
    """Three nodes in a line, named to trip HTML, a spreadsheet, mathtext and the font."""
    coupling = "0.1/(q-0.5)"
    return dvrft.Scenario(
        defaults={"G": "1/(q-0.5)", "T": "0.4/(q-0.6)"},
        nodes={
            MARKUP: {"W": {MATHS: coupling}},
            MATHS: {"W": {MARKUP: coupling, JAPANESE: coupling}},
            JAPANESE: {"W": {MATHS: coupling}},
        },
        experiment={"samples": 100, "noise_std": 0.05},
        tuning={"method": "ls"},
        topologies={"_lossy": {"without": [f"{MARKUP} -> {MATHS}"], "loss": 0.3}},
    )


@pytest.fixture(scope="session")
def stable_run(awkward):
    return dvrft.run(awkward)
