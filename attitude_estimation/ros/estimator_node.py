"""The live node: topics in, the ``Estimator``, topics out."""

import math
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from std_srvs.srv import Trigger

from attitude_estimation.errors import InputError
from attitude_estimation.estimates import Estimate
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.parameter_file import NODE_NAME
from attitude_estimation.measurements import (
    MAX_OBSERVATIONS,
    SOURCES,
    ImuSample,
    MagSample,
    Mounting,
    Stamped,
)
from attitude_estimation.messages import cdr, decode, topics
from attitude_estimation.messages.markers import shapes
from attitude_estimation.messages.stamps import to_seconds, to_stamp
from attitude_estimation.ros import spin
from attitude_estimation.ros.interfaces.factory import message_class
from attitude_estimation.ros.node import parameters as node_parameters
from attitude_estimation.ros.node.diagnostics import Diagnostics
from attitude_estimation.ros.node.feedback import check_feedback
from attitude_estimation.ros.node.force_joiner import ForceJoiner
from attitude_estimation.ros.node.inputs import InputThread
from attitude_estimation.ros.node.publishers import Publishers, advertise
from attitude_estimation.ros.node.silence import SilenceWatch
from attitude_estimation.ros.node.tf_parent import ParentWatch
from attitude_estimation.ros.node.zero_stamps import Opening

REPORT_PERIOD = 1.0
MARKER_PERIOD = 0.1
_LONGEST_HOLD = 2 * 10**9  # ns

_PARAMETERS = "parameters"  # the source of notices about them


def input_qos(kind: type) -> QoSProfile:
    """Best effort hears every publisher, and a deep queue rides out a stall."""
    if kind is Mounting:
        return QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    depth = 4000 if issubclass(kind, ImuSample | MagSample) else 200
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class EstimatorNode(Node):
    """Takes the keyword arguments of ``rclpy.node.Node``. Inputs are served by a thread of its
    own until ``destroy_node``; an executor runs the services and the reports."""

    def __init__(self, node_name: str = NODE_NAME, **options: Any) -> None:
        super().__init__(node_name, **options)
        self._lock = threading.Lock()  # guards the estimator, the latest estimate and diagnostics
        self._latest: Estimate | None = None
        self._latest_at = math.nan
        self._running = False
        self._inputs = InputThread(self)
        try:
            self._set_up()
        except BaseException:  # Ctrl-C too, which can come after the thread has started
            self._inputs.stop()
            super().destroy_node()
            raise

    def _set_up(self) -> None:
        self._diagnostics = Diagnostics(self)
        config = node_parameters.NodeParameters(self, self._configure).config
        self._estimator = Estimator(config, on_notice=self._diagnostics.on_notice)
        self._joiner = ForceJoiner(self._estimator)
        self._outputs = Publishers(self, self._estimator)
        self._diagnostics_publisher = advertise(self, topics.DIAGNOSTICS, depth=10)
        self._marker_publisher = advertise(self, topics.MARKERS, depth=1)
        self._parent_watch = ParentWatch(self)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save_state", self._save_state)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # reports go on while a bag is paused
        report = partial(self._guarded, topics.DIAGNOSTICS, self._report)
        draw = partial(self._guarded, topics.MARKERS, self._draw)
        self.create_timer(REPORT_PERIOD, report, clock=steady)
        self._marker_timer = self.create_timer(MARKER_PERIOD, draw, clock=steady)
        self._marker_timer.cancel()
        self._estimator.warm_up()  # meanwhile, DDS finds the subscribers
        self._opening = Opening(self._take)
        for entry in topics.INPUTS.values():
            kind, handler = message_class(entry.type_name), partial(self._receive, entry)
            self._inputs.add(kind, entry.topic, input_qos(entry.kind), handler)
        for name, text in node_parameters.unknown_names(self):
            self._diagnostics.say(_PARAMETERS, name, text, lasting=math.inf)
        self._madgwick_noted = False
        if node_parameters.given_values(self).keys() & {"gain", "zeta"}:
            self._note_madgwick_gains()
        self._silence_watch = SilenceWatch(self, self._diagnostics)
        self._inputs.start()
        self._running = True
        imu = self._diagnostics.resolved[SOURCES[ImuSample]]
        self.get_logger().info(f"Listening on {imu} and the other inputs, with {config.estimator}")

    def check_parameter_files(self, paths: Sequence[str]) -> None:
        """ROS passes over a file that is for another node's name, in silence."""
        for path in paths:
            if node_parameters.misses_node(path, self):
                text = (
                    f"{path} has parameters for another node than "
                    f"{self.get_fully_qualified_name()}; put /** in place of its name"
                )
                with self._lock:
                    self._diagnostics.say(_PARAMETERS, path, text, lasting=math.inf)

    def destroy_node(self) -> None:
        if self._running:
            self._running = False
            self._inputs.stop()
            if self._estimator.config.state_file and self._latest is not None:
                saved = self._save_state(Trigger.Request(), Trigger.Response())
                if not saved.success:
                    self.get_logger().error(saved.message)
        super().destroy_node()

    def _receive(self, entry: topics.Input, data: bytes, received: int) -> None:
        with self._lock:
            self._diagnostics.arrivals[SOURCES[entry.kind]] = time.monotonic()
            received = received or time.time_ns()
            if self._opening.decided or not self._opening.holds(entry, data, received):
                self._take(entry, data, received)

    def _take(self, entry: topics.Input, data: bytes, received: int | None) -> None:
        try:
            self._process(entry, data, received)
        except InputError as error:
            self._refuse(entry, "unreadable", str(error))
        except Exception as error:  # no message may end the node
            if self.context.ok():
                self._refuse(entry, "internal_error", _bug(error))

    def _guarded(self, output: topics.Output, callback: Callable[[], None]) -> None:
        """What the timers publish comes from the inputs, so it may not end the node either."""
        try:
            callback()
        except Exception as error:
            if self.context.ok():
                with self._lock:
                    self._diagnostics.say(output.topic, "internal_error", _bug(error))

    def _process(self, entry: topics.Input, data: bytes, received: int | None) -> None:
        kind, sample = entry.kind, None
        if len(data) > entry.max_bytes:
            text = (
                f"refused a message of {len(data)} bytes; send at most {entry.max_bytes} bytes "
                f"and {MAX_OBSERVATIONS} observations"
            )
            self._refuse(entry, "oversized", text)
            return
        measurement: Stamped
        if issubclass(kind, ImuSample):
            stamp, frame, values = cdr.unpack_imu(data)
            measurement = decode.imu_sample(to_seconds(*stamp), frame, values, kind)
            if self._estimator.config.use_orientation:
                decode.add_orientation(measurement, cdr.unpack_orientation(data))
            sample = frame, self._joiner.join(measurement, values)
        elif kind is Mounting:
            for mounting in decode.to_mountings(_deserialize(entry, data)):
                self._estimator.add(mounting)
            return
        else:
            stamp, measurement = cdr.read_stamp(data), _decode(entry, data)
        arrival = None if measurement.time or received is None else self._arrival_time(received)
        estimate = self._estimator.add(measurement, arrival)
        if estimate is not None:
            # Seconds in a float cannot hold every nanosecond, so the stamp itself is passed on.
            if estimate.time != measurement.time or stamp[1] >= 10**9:
                stamp = to_stamp(estimate.time)
            self._outputs.publish(stamp, estimate, sample)
            self._latest, self._latest_at = estimate, time.monotonic()
        elif isinstance(measurement, ImuSample):
            self._joiner.keep(measurement, values)

    def _arrival_time(self, received: int) -> float:
        """DDS's own record is right even for a message that has waited in the queue."""
        return (self.get_clock().now().nanoseconds if self._uses_sim_time() else received) / 1e9

    def _uses_sim_time(self) -> bool:
        return bool(self.get_parameter("use_sim_time").value)

    def _refuse(self, entry: topics.Input, code: str, text: str) -> None:
        sensor = self._estimator.health.sensor(entry.topic, "")
        sensor.received += 1
        sensor.rejected += 1
        self._diagnostics.say(entry.topic, code, text)

    def _configure(self, config: Config) -> None:
        # Loading kernels and models can take seconds, and can fail. Inputs are served meanwhile.
        Estimator(config, on_notice=lambda notice: None).warm_up()
        with self._lock:
            old = self._estimator.config
            self._estimator.configure(config)
            if (config.gain, config.zeta) != (old.gain, old.zeta):
                self._note_madgwick_gains()
        self._outputs.advertise_debug_topics()

    def _note_madgwick_gains(self) -> None:
        if not self._madgwick_noted:
            self._madgwick_noted = True
            text = "gain and zeta have no effect: this filter works out its gains from the noise"
            self._diagnostics.say(_PARAMETERS, "gain", text, lasting=0.0)

    def _reset(self, _: Any, response: Any) -> Any:
        with self._lock:
            self._estimator.reset()
            self._latest = None
        self.get_logger().info("Reset on request")
        response.success, response.message = True, "the estimator starts afresh"
        return response

    def _save_state(self, _: Any, response: Any) -> Any:
        try:
            with self._lock:
                self._estimator.save_state()
        except (InputError, OSError) as error:
            response.success, response.message = False, f"the state was not saved: {error}"
        else:
            response.success, response.message = True, f"saved {self._estimator.config.state_file}"
        return response

    def _report(self) -> None:
        estimator, diagnostics = self._estimator, self._diagnostics
        self._check_tf_parent()
        with self._lock:
            self._opening.give_up(before=time.time_ns() - _LONGEST_HOLD)
            self._silence_watch.check(estimator.config, estimator.health)
            check_feedback(self, diagnostics)
            clock = diagnostics.resolved["/clock"]
            if self._uses_sim_time() and not self.count_publishers(clock):
                text = "use_sim_time is true, and nothing publishes it; play with --clock"
                diagnostics.say("/clock", "silent", text)
            age = time.monotonic() - self._latest_at
            wanted = self._diagnostics_publisher.get_subscription_count()
            entries = diagnostics.entries(estimator, self._latest, age) if wanted else []
        if entries:
            self._diagnostics_publisher.publish(diagnostics.message(entries))
        if not self._marker_publisher.get_subscription_count():
            self._marker_timer.cancel()
        elif self._marker_timer.is_canceled():
            self._marker_timer.reset()

    def _check_tf_parent(self) -> None:
        config, ours = self._estimator.config, self._outputs.last_tf
        if not config.publish_tf or not ours:
            return
        child = config.fixed_frame.lstrip("/") if config.reverse_tf else self._estimator.body_frame
        parent = self._parent_watch.other_parent(child, ours)
        if parent is not None:
            fix = (
                "fixed_frame to a new name"
                if config.reverse_tf
                else "body_frame to a frame with none"
            )
            text = (
                f"another node already gives {child!r} the parent {parent!r}; "
                f"set {fix}, or publish_tf to false"
            )
            with self._lock:
                self._diagnostics.say(topics.TF.topic, "second_parent", text)

    def _draw(self) -> None:
        from attitude_estimation.ros.node.marker_array import (
            marker_array,  # slow, and seldom wanted
        )

        with self._lock:
            estimate, directions = self._latest, self._estimator.directions()
        if estimate is not None:
            frame = self._estimator.config.fixed_frame.lstrip("/")
            markers = marker_array(shapes(estimate, directions), estimate.time, frame)
            self._marker_publisher.publish(markers)


def _bug(error: Exception) -> str:
    return f"please report this bug: {error!r}"


def _deserialize(entry: topics.Input, data: bytes) -> Any:
    try:
        return deserialize_message(data, message_class(entry.type_name))
    except (RuntimeError, ValueError) as error:
        raise InputError(f"the message is not a valid {entry.type_name}") from error


def _decode(entry: topics.Input, data: bytes) -> Stamped:
    if entry.kind is MagSample:
        return cdr.decode_mag(data)
    return decode.to_measurement(entry.type_name, _deserialize(entry, data), entry.kind)


def main(argv: Sequence[str] | None = None) -> int:
    files = node_parameters.parameter_files(sys.argv if argv is None else argv)

    def make_node() -> EstimatorNode:
        node = EstimatorNode(node_parameters.madgwick_node_name(files) or NODE_NAME)
        node.check_parameter_files(files)
        return node

    return spin.run(make_node, argv)


if __name__ == "__main__":
    sys.exit(main())
