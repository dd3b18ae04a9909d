import pytest
from support.installation import copy_project


@pytest.fixture
def project(tmp_path):
    return copy_project(tmp_path / "workspace" / "src" / "attitude_estimation")
