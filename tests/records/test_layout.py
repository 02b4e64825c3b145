import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from dvrft_core.drafting.loops import guess_layout
from dvrft_core.errors import InputError
from dvrft_core.records import read_columns


def lag(u, tau):
    pole = np.exp(-1 / tau)
    return lfilter([0, 1 - pole], [1, -pole], u)


def experiment(excitation):
    """Two coupled lags of 5 and 20 samples."""
    rng = np.random.default_rng(3)
    u1, u2 = {
        "white": rng.normal(size=(2, 600)),
        "steps": rng.normal(size=(2, 20)).repeat(30, axis=1),
        "smooth": lag(rng.normal(size=(2, 600)), 4),
    }[excitation]
    y1, y2 = np.array([lag(u1 + 0.2 * u2, 5), lag(u2 + 0.2 * u1, 20)]) + 0.005 * rng.normal(size=(2, 600))
    return u1, u2, y1, y2


@pytest.fixture
def log(tmp_path):
    def save(columns, header=""):
        np.savetxt(tmp_path / "log.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
        return str(tmp_path / "log.csv")

    return save


@pytest.mark.parametrize("excitation", ["white", "steps", "smooth"])
def test_without_a_header(log, excitation):
    u1, u2, y1, y2 = experiment(excitation)
    layout = guess_layout(log([np.arange(600) / 10, y2, u1, y1, u2]))
    assert (layout.time, layout.sample_time, layout.pairs) == (1, 0.1, ((3, 4), (5, 2)))


def test_plant_tags_and_columns_left_out(log):
    u1, u2, y1, y2 = experiment("steps")
    header = "Index,TIC1.PV,TIC1.SP,FIC1.PV,FIC1.OP,TIC1.OP,Mode"
    layout = guess_layout(log([np.arange(600), y1, u1, y2, u2, u1, np.ones(600)], header))
    assert (layout.time, layout.pairs) == (None, (("FIC1.OP", "FIC1.PV"), ("TIC1.OP", "TIC1.PV")))
    assert layout.set_points == (None, "TIC1.SP")
    assert layout.notes[-2:] == (
        "Left out, only counting up: 'Index'.",
        "Left out, constant: 'Mode'.",
    )


def test_iddata_struct(tmp_path):
    u1, u2, y1, y2 = experiment("white")
    path = str(tmp_path / "z.mat")
    savemat(path, {"z": {"OutputData": np.c_[y1, y2], "InputData": np.c_[u1, u2], "Ts": 0.5}})
    layout = guess_layout(path)
    assert layout.sample_time == 0.5
    assert np.array_equal(read_columns(path, layout.pairs[1]), np.c_[u2, y2])


def test_constant_input_leaves_nothing_to_pair(log):
    with pytest.raises(InputError, match="constant"):
        guess_layout(log([np.ones(600), experiment("white")[2]], "u,y"))


def test_pilot_plant(shared, log):
    path = shared("pyvrft_pilot_plant.csv")
    assert guess_layout(path).pairs == (("u1", "y1"), ("u2", "y2"))
    assert guess_layout(log(read_columns(path, [1, 2, 3, 4]).T)).pairs == ((3, 1), (4, 2))


def test_tclab(shared, log):
    path = shared("tclab_apm_steps_1s.txt")
    layout = guess_layout(path)
    assert (layout.time, layout.sample_time) == ("Time (sec)", 1.0)
    assert layout.pairs == tuple((f"Heater {k} (%)", f"Temperature {k} (degC)") for k in (1, 2))
    assert guess_layout(log(read_columns(path, range(1, 8)).T)).pairs == ((2, 4), (3, 5))
