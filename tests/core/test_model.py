"""The table [model], its files, and scenarios from a system."""

import tomllib

import control
import numpy as np
import pytest
from memory import network_of
from physical import Masses
from scipy import signal, sparse
from scipy.io import savemat

import dvrft
from dvrft.drafts import from_model
from dvrft.scenario import spec_of
from dvrft_core.scenario.model import holds_model

ROOMS = {"A": np.array([[-2.0, 1], [1, -3]]), "B": np.eye(2), "C": np.eye(2)}
SCENARIO = {"sample_time": 0.1, "defaults": {"T": "1/(s+1)"}, "nodes": {"a": {"neighbours": ["b"]}, "b": {}}}
POINTS = np.exp(1j * np.array([0.01, 1.0]))


def expected_response():
    return control.c2d(control.ss(*ROOMS.values(), 0), 0.1)(POINTS).transpose(2, 0, 1)


def test_a_long_rc_ladder_stays_stable():
    A = (np.eye(26, k=1) - 2 * np.eye(26) + np.eye(26, k=-1)) / 3600
    model = {"A": A, "B": np.eye(26)[0] / 3600, "C": np.eye(26)[-1]}
    plant = network_of({"sample_time": 60, "model": model, "nodes": {"a": {"T": "1/(3600*s+1)"}}}).plant
    rates = (2 * np.cos(np.pi * np.arange(26, 0, -1) / 27) - 2) / 3600
    assert np.sort(np.log(plant.poles) / 60) == pytest.approx(rates)
    assert plant.response(np.ones(1)).item() == pytest.approx(1 / 27)


@pytest.mark.parametrize(
    "variables",
    [
        ROOMS | {"D": [], "E": [], "Ts": 0},
        ROOMS | {"A": sparse.csc_array(ROOMS["A"]), "D": 0},
        {"sys": {name.lower(): matrix for name, matrix in ROOMS.items()}, "note": "rooms"},
        {name: matrix.astype(np.int16) for name, matrix in ROOMS.items()},
    ],
    ids=["empty D and E", "sparse", "struct", "integers"],
)
def test_a_matlab_file_as_people_save_it(tmp_path, variables):
    savemat(tmp_path / "rooms.mat", variables)
    assert holds_model(tmp_path / "rooms.mat")
    plant = network_of(SCENARIO | {"model": {"file": tmp_path / "rooms.mat"}}).plant
    assert plant.response(POINTS) == pytest.approx(expected_response())


def test_a_log_whose_columns_are_called_a_b_and_c_is_no_model(tmp_path):
    np.savez(tmp_path / "log.npz", A=np.arange(50.0), B=np.ones(50), C=np.ones((50, 1)))
    assert not holds_model(tmp_path / "log.npz")


@pytest.mark.parametrize("is_inline", [True, False])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"A": np.ones((2, 3))}, "A is 2×3, not 2×2"),
        (
            {"B": np.ones((2, 3))},
            "B is 2×3, not 2×2; give it a row for each state, and a column for each node",
        ),
        ({"E": np.ones((3, 2))}, "E is 3×2, not 2×3; transpose it"),
        ({"C": np.ones((1, 2))}, "C is 1×2, not 2×2"),
        ({"D": 1.0}, "D is 1×1, not 2×2"),
        ({"E": np.ones((3, 4))}, "E is 3×4, not 2×4"),
        ({"E": np.zeros((2, 2))}, "E is zero"),
        ({"A": [[-2, 1], [np.nan, -3]]}, "A has NaN in row 2, column 1"),
        ({"B": [[1, 0], [0, np.inf]]}, "B has inf in row 2, column 2"),
        ({"A": 1j * np.eye(2)}, "real numbers"),
        ({"B": [[1, 0], [1, 0]]}, "column 2 of B is zero"),
        ({"C": None}, "has no C"),
        ({"dt": 0.5}, "dt is 0.5, but the sample time is 0.1"),
        ({"dt": -0.5}, "dt is not a sample time"),
        ({"A": 1e5 * np.eye(2)}, "grows beyond any number within one sample"),
    ],
)
def test_a_wrong_model_gets_one_sentence(tmp_path, changes, words, is_inline):
    model = {name: value for name, value in (ROOMS | changes).items() if value is not None}
    np.savez(tmp_path / "rooms.npz", **model)
    with pytest.raises(dvrft.InputError) as caught:
        dvrft.check(
            dvrft.Scenario(**SCENARIO, model=model if is_inline else {"file": tmp_path / "rooms.npz"})
        )
    assert words in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nodes.a.G": 1}, "nodes.a.G: [model] gives the whole plant"),
        ({"defaults.H": 1}, "defaults.H: [model] gives the whole plant"),
        ({"external_plant": True}, "remove [model]"),
        ({"sampling": "each"}, "no functions to sample"),
        ({"model": {"file": "absent.npz"}}, "absent.npz: the file cannot be read"),
        ({"model": {"file": __file__}}, "neither an .npz nor a .mat file"),
        ({"model.A": [[1, 2], [3]]}, "model.A: write a matrix"),
        ({"model.Ts": 1}, "did you mean 'model.dt'?"),
        ({"closed_loop.disturbance.c": 1}, "unknown node 'c'"),
        ({"closed_loop.disturbance.a": 1, "model.E": [1, 0]}, "unknown column of E 'a'; choose from d1"),
        ({"closed_loop.disturbance": [1, 2]}, "a table of heights by node"),
        ({"nodes.a.scale.y": 0}, "nodes.a.scale.y: 0 will not do"),
    ],
)
def test_keys_that_do_not_go_with_a_model_are_refused(changes, words):
    with pytest.raises(dvrft.InputError) as caught:
        dvrft.check(dvrft.Scenario(**SCENARIO, model=ROOMS).changed(changes))
    assert words in str(caught.value)


def test_an_h_that_no_controller_can_reach_is_refused():
    with pytest.raises(dvrft.InputError, match=r"nodes\.a\.H: has a pole at 1 that is not stable"):
        dvrft.check(dvrft.Scenario(nodes={"a": {"G": "1/(s+1)", "H": "1/s", "T": "1/(s+1)"}}))


def test_a_state_that_no_input_reaches_is_named():
    model = {"A": np.diag([-1.0, -2, 0]), "B": np.eye(3, 2), "C": [[1, 0, 1], [0, 1, 0]]}
    found = dvrft.check(dvrft.Scenario(**SCENARIO, model=model))
    assert found.conditions["the ideal loop hides no unstable pole"] is False
    assert any("a pole at 1 that no input reaches" in warning for warning in found.warnings)


def test_the_papers_example_in_state_space_has_the_papers_ideal_controller():
    model = {"A": [[0.5, 0.2], [0.15, 0.7]], "B": np.diag([1, 0.5]), "C": np.eye(2), "dt": 2}
    found = dvrft.check(dvrft.Scenario(model=model, defaults={"T": "0.4/(q-0.6)"}, nodes=SCENARIO["nodes"]))
    assert found.sample_time == 2
    assert all(found.conditions.values())
    assert found.nodes["b"].C.num == pytest.approx([0.8, -0.56])
    assert found.nodes["b"].CW["a"].num == pytest.approx([-0.3])


def graph_of(scenario):
    return spec_of(scenario).graph


@pytest.mark.parametrize("name", ["power", "power-b", "microgrid", "canal", "building"])
def test_init_finds_the_neighbours_of_a_physical_network(cases, name):
    text, _ = from_model(cases / f"networks/{name}.npz", cases, None)
    found = {
        f"n{i}": [f"n{j}" for j in keys["neighbours"]] for i, keys in tomllib.loads(text)["nodes"].items()
    }
    assert found == graph_of(dvrft.Scenario.load(cases / f"networks/{name}.toml"))


@pytest.mark.parametrize("kind", ["control", "sampled", "scipy"])
def test_a_system_gives_its_neighbours_and_says_so(caplog, kind):
    masses = Masses.drawn(0, count=5)
    A, B, C, _ = masses.matrices.values()
    A = A + np.kron(np.diag([0, 0.1]), masses.springs)  # Dampers join states that no sensor shows.
    system = signal.StateSpace(A, B, C, np.zeros((5, 5))) if kind == "scipy" else control.ss(A, B, C, 0)
    scenario = dvrft.Scenario.from_system(control.c2d(system, 0.2) if kind == "sampled" else system, 0.2)
    assert graph_of(scenario) == {
        "1": ["2", "5"],
        "2": ["1", "3"],
        "3": ["2", "4"],
        "4": ["3", "5"],
        "5": ["1", "4"],
    }
    assert "5 of the 10 pairs" in caplog.text
    expected = control.c2d(control.ss(A, B, C, 0), 0.2)(POINTS).transpose(2, 0, 1)
    assert network_of(tomllib.loads(scenario.to_toml())).plant.response(POINTS) == pytest.approx(expected)


def test_a_transfer_matrix_keeps_its_entries_and_its_names():
    matrix = control.tf(
        [[[1], [2]], [[0], [3]]], [[[1, 1], [1, 2]], [[1], [1, 3]]], outputs=["top", "bottom"]
    )
    scenario = dvrft.Scenario.from_system(matrix, sample_time=0.1, T="1/(s+1)")
    assert graph_of(scenario) == {"top": ["bottom"], "bottom": ["top"]}
    assert network_of(tomllib.loads(scenario.to_toml())).plant.response(np.ones(1))[0] == pytest.approx(
        matrix(0)
    )


@pytest.mark.parametrize(
    ("system", "arguments", "words"),
    [
        (control.ss(*ROOMS.values(), 0), {}, "give the controller's sample_time, such as 0.1"),
        (control.ss(*ROOMS.values(), 0, 1), {"sample_time": 2}, "dt is 1, but the sample time is 2"),
        (control.ss(ROOMS["A"], np.ones((2, 3)), np.eye(2), 0, 1), {}, "disturbances go in E"),
        (control.ss(*ROOMS.values(), 0, 1), {"names": ["a"]}, "give each a name of its own"),
        (control.ss(*ROOMS.values(), 0, 1), {"T": ["1/q"]}, "T has 1 entries for 2 nodes"),
        (np.eye(2), {}, "is not a linear system"),
    ],
)
def test_what_gives_no_network_is_refused(system, arguments, words):
    with pytest.raises(dvrft.InputError, match=words):
        dvrft.Scenario.from_system(system, **arguments)


def test_an_h_of_zero_at_every_node_is_refused():
    with pytest.raises(dvrft.InputError, match=r"defaults\.H: is zero at every node"):
        dvrft.check(dvrft.Scenario.load("paper-two").changed({"defaults.H": 0}))


def test_a_workspace_with_two_sample_times_is_refused(tmp_path):
    savemat(tmp_path / "all.mat", ROOMS | {"Ts": 0.0, "dt": 0.01})
    with pytest.raises(dvrft.InputError, match="both Ts and dt"):
        from_model(tmp_path / "all.mat", tmp_path, None)


def test_matrices_saved_without_names_are_not_taken_for_a_log(tmp_path):
    np.savez(tmp_path / "rooms.npz", *ROOMS.values())
    assert holds_model(tmp_path / "rooms.npz")
    with pytest.raises(dvrft.InputError, match="save A, B and C by name"):
        from_model(tmp_path / "rooms.npz", tmp_path, None)


def test_a_system_takes_node_keys_and_tables_alike():
    system = control.ss(*ROOMS.values(), 0, 1)
    document = spec_of(
        dvrft.Scenario.from_system(system, controller="pid", experiment={"hold": 2}, seed=3)
    ).document
    assert (document.defaults.controller, document.seed) == ("pid", 3)
    assert (document.experiment.hold, document.experiment.input) == (2, "prbs")
