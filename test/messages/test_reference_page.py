import pytest

from attitude_estimation.estimator.config import PARAMETERS, Config
from attitude_estimation.estimator.parameter_file import load_parameters
from attitude_estimation.resources import shared_folder
from tools.ros_reference import PAGE, updated


def test_the_page_is_true_to_the_code():
    page = PAGE.read_text("utf-8")
    assert page == updated(page), "run: ./run exec python tools/ros_reference.py"
    assert [name for name in PARAMETERS if f"| `{name}` |" not in page] == []


def test_the_commented_parameter_file_holds_the_defaults(caplog):
    values = load_parameters(shared_folder("config") / "attitude.yaml")
    assert len(values) > 15
    assert Config(**values) == Config()
    assert not caplog.records  # an unknown name would be logged


@pytest.mark.parametrize(
    "path", sorted(shared_folder("config").glob("*.yaml")), ids=lambda path: path.name
)
def test_shipped_files_apply_to_any_node_name(path):
    yaml = pytest.importorskip("yaml")
    assert list(yaml.safe_load(path.read_text("utf-8"))) == ["/**"]
