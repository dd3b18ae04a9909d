"""Each source's memory is its own. The import contracts cannot see a field being reached for."""

import ast
import copy

import numpy as np
import pytest
from support.installation import ROOT
from support.rig import Run, record

import attitude_estimation as ae
from attitude_estimation.filters.mekf.sources import FilterState, new_state

MEKF = ROOT / "attitude_estimation" / "filters" / "mekf"
OWNERS = {
    "gyro": "propagation",
    "accel": "aiding/motion",
    "rest": "aiding/motion",
    "mag": "aiding/magnetometer",
    "compass": "aiding/magnetometer",
    "body": "aiding/velocity",
    "world": "aiding/velocity",
    "rivals": ".",
}


@pytest.mark.parametrize("name", [*FilterState._fields[1:], "mag"])
def test_a_records_fields_are_used_only_in_its_own_folder(name):
    state = new_state(ae.Config())
    memory = state.compass.mag if name == "mag" else getattr(state, name)
    fields, users = set(dir(memory)) - {"mag"}, set()
    names = {name, "meter"} if OWNERS[name] == "aiding/velocity" else {name}
    for path in MEKF.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            is_field = (
                isinstance(node, ast.Attribute) and node.attr in fields and node not in called
            )
            if is_field and ast.unparse(node.value).rpartition(".")[2] in names:
                users.add(path.parent.relative_to(MEKF).as_posix())
    assert users == {OWNERS[name]}


def test_a_deep_copy_of_an_estimator_runs_on_by_itself():
    messages = record(duration=4.0).messages()
    run = Run(messages[:200])
    twin = copy.deepcopy(run)
    np.testing.assert_array_equal(
        run.feed(messages[200:]).all("quaternion"), twin.feed(messages[200:]).all("quaternion")
    )
    assert len(twin.estimates) == 200
