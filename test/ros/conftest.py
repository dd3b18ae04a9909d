import pytest


@pytest.fixture
def ros():
    from support.ros import ros_session  # skips the test where there is no ROS

    with ros_session() as session:
        yield session
