"""Real ROS for tests: a private domain on loopback, child processes, publishers and listeners."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from attitude_estimation.messages.encode import mountings_message, to_message
from attitude_estimation.messages.topics import INPUTS
from attitude_estimation.ros.domain import private_domain
from attitude_estimation.ros.interfaces.factory import make_message, message_class

rclpy = pytest.importorskip("rclpy", reason="ROS is not installed")
pytest.importorskip("attitude_estimation.msg", reason="the messages are not built; use ./run test")

from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.parameter import Parameter  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402

TIMEOUT = 180.0  # long enough for a cold compilation on a busy machine
ROOT = Path(__file__).parents[2]
ESTIMATOR_NODE = (sys.executable, "-m", "attitude_estimation.ros.estimator_node")
CONTAINER = (sys.executable, "-m", "attitude_estimation.ros.container")
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)


def xyzw(quaternion):
    return [quaternion.x, quaternion.y, quaternion.z, quaternion.w]


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def seconds(header):
    return header.stamp.sec + header.stamp.nanosec / 1e9


def parameter_messages(values):
    return [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]


class Process:
    """A child in its own process group, with its output in a file."""

    def __init__(self, command, environment, log, cwd):
        self._log = log
        with log.open("wb") as file:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                env=environment,
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def stop(self, sig=signal.SIGINT):
        """Signal the whole group, as a terminal does, and give the exit status."""
        if self.running:
            os.killpg(self.popen.pid, sig)
            try:
                self.popen.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(self.popen.pid, signal.SIGKILL)
        return self.popen.wait()


class Listener:
    """Keeps what a topic carries. It needs no executor: reading ``messages`` takes the queue."""

    def __init__(self, subscription):
        self.subscription = subscription
        self._messages = []

    @property
    def messages(self):
        subscription = self.subscription
        while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            self._messages.append(taken[0])
        return self._messages

    @property
    def matched(self):
        return self.subscription.get_publisher_count() > 0


class Ros:
    """One test's or one module's ROS. Types are classes, or names like sensor_msgs/msg/Imu."""

    def __init__(self, variables, folder, stack):
        self.environment = {**os.environ, **variables, "ROS_LOG_DIR": str(folder)}
        self.environment.setdefault("OPENBLAS_NUM_THREADS", "1")
        self.processes, self._listeners, self._publishers = [], [], {}
        self._folder, self._stack = folder, stack
        context = rclpy.Context()
        with pytest.MonkeyPatch.context() as patch:
            for name in (*variables, "ROS_LOG_DIR"):
                patch.setenv(name, self.environment[name])
            rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
            stack.callback(context.try_shutdown)
            options = {
                "context": context,
                "start_parameter_services": False,
                "enable_rosout": False,
            }
            self.node = rclpy.create_node("test_topics", **options)
            self._caller = rclpy.create_node("test_calls", **options)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self._caller)
        for end in (self.node.destroy_node, self._caller.destroy_node, self._executor.shutdown):
            stack.callback(end)

    def start(self, *command, env=None, cwd=ROOT):
        """A process in this domain, which ends with the session. A None in ``env`` unsets."""
        merged = {**self.environment, **(env or {})}
        environment = {name: value for name, value in merged.items() if value is not None}
        process = Process(command, environment, self._folder / f"{len(self.processes)}.log", cwd)
        self.processes.append(process)
        self._stack.callback(process.stop)
        return process

    def run(self, *command, timeout=TIMEOUT, **options):
        """As ``start``, and wait for the end."""
        process = self.start(*command, **options)
        self.wait_for(lambda: not process.running, f"the end of {command}", timeout)
        return process

    def start_estimator(self, *ros_arguments, **parameters):
        """The estimator node. Parameter values are YAML, as after -p."""
        settings = [part for item in parameters.items() for part in ("-p", "{}:={}".format(*item))]
        process = self.start(*ESTIMATOR_NODE, "--ros-args", *ros_arguments, *settings)
        self.wait_for(lambda: "Listening" in process.output or not process.running, "the node")
        assert process.running, process.output
        return process

    def listen(self, kind, topic, qos=5000, raw=False):
        subscription = self.node.create_subscription(
            _resolved(kind), topic, lambda message: None, qos, raw=raw
        )
        self._listeners.append(Listener(subscription))
        return self._listeners[-1]

    def forget(self, listener):
        self._listeners.remove(listener)
        self.node.destroy_subscription(listener.subscription)

    def publisher(self, kind, topic, qos=2000, subscribers=1):
        """The topic's publisher, once it has found that many subscribers."""
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(_resolved(kind), topic, qos)
        publisher = self._publishers[topic]
        self.wait_for(
            lambda: publisher.get_subscription_count() >= subscribers, f"a subscriber to {topic}"
        )
        return publisher

    def send(self, measurement, namespace=""):
        """Publish a measurement on its usual topic."""
        entry = INPUTS[type(measurement)]
        publisher = self.publisher(entry.type_name, f"{namespace}/{entry.topic}")
        publisher.publish(to_message(make_message, measurement))

    def send_mountings(self, mountings, topic="/tf_static"):
        message = mountings_message(make_message, mountings)
        self.publisher(type(message), topic, LATCHED).publish(message)

    def call(self, kind, service, **fields):
        kind = _resolved(kind)
        clients = [client for client in self._caller.clients if client.srv_name == service]
        client = clients[0] if clients else self._caller.create_client(kind, service)
        self.wait_for(client.service_is_ready, f"the service {service}")
        future = client.call_async(kind.Request(**fields))
        self._executor.spin_until_future_complete(future, TIMEOUT)
        if not future.done():
            self._fail(f"an answer from {service}")
        return future.result()

    def set_parameters(self, node, **values):
        """Set them together, and give the SetParametersResult."""
        return self.call(
            "rcl_interfaces/srv/SetParametersAtomically",
            f"{node}/set_parameters_atomically",
            parameters=parameter_messages(values),
        ).result

    def wait_for(self, condition, what="the condition", timeout=TIMEOUT):
        """Poll until ``condition()`` is true, and give its value. Listeners' queues are emptied."""
        deadline, pause = time.monotonic() + timeout, 0.001
        while not (value := condition()):
            if time.monotonic() > deadline:
                self._fail(what)
            time.sleep(pause)
            pause = min(2 * pause, 0.05)
            for listener in self._listeners:
                listener.messages  # noqa: B018
        return value

    def _fail(self, what):
        logs = "".join(f"\n--- {p.popen.args}\n{p.output[-3000:]}" for p in self.processes[-4:])
        pytest.fail(f"timed out waiting for {what}{logs}")


def _resolved(kind):
    return message_class(kind) if isinstance(kind, str) else kind


@contextmanager
def ros_session():
    """For a fixture: ``with ros_session() as ros: yield ros``."""
    with ExitStack() as stack:
        variables = stack.enter_context(private_domain())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ros-test-")))
        yield Ros(variables, folder, stack)
