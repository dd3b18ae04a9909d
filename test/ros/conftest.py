import pytest


@pytest.fixture
def ros():
    from support.ros import ros_session  # skips the test where there is no ROS

    with ros_session() as session:
        yield session


@pytest.fixture(scope="module")
def container():
    from support.component import Container
    from support.ros import ros_session

    with ros_session() as session:
        container = Container(session)
        yield container
        assert container.process.stop() == 0, container.process.output


@pytest.fixture
def load(container):
    """Loads an estimator with these parameters, for the length of the test."""
    loaded = []

    def load(**parameters):
        loaded.append(container.estimator(**parameters))
        return loaded[-1]

    yield load
    for node in loaded:
        node.close()
        assert "report this bug" not in node.log, node.log
