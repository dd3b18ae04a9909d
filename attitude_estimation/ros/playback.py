"""Publish a stream of measurements at the pace of their arrival. It never blocks an executor."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from attitude_estimation.measurements import Mounting
from attitude_estimation.messages.encode import header, mountings_message, pose_stamped, to_message
from attitude_estimation.messages.topics import INPUTS
from attitude_estimation.recordings.recording import Item, Truth
from attitude_estimation.recordings.writers.bag import TRUTH_TOPIC
from attitude_estimation.ros.interfaces.factory import make_message, message_class

TRUTH_TYPE = "geometry_msgs/msg/PoseStamped"

_QUEUE = 2000
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_DISORDER = 10.0  # s of the recording. Further back than this, its clock has been set.

# All in seconds of wall time.
_IDLE = 0.01  # the longest sleep, and so the period of /clock
_SETTLE = 1.0  # a best-effort subscriber may find us after we find it, and never says when
_PATIENCE = 2.0  # for the remaining topics, once one has a subscriber
_LONGEST_PAUSE = 10.0  # a wild stamp must not stop the playback for years
_SHORTENED_PAUSE = 1.0
_LONGEST_BURST = 0.25  # catching up on more would overflow the subscribers' queues
_LINGER = 0.5  # for the last messages to leave before the publishers go


class Playback:
    """Adds publishers for ``kinds`` and a timer to a node. ``finished`` turns true at the end."""

    def __init__(
        self,
        node: Node,
        items: Iterable[Item],
        kinds: Iterable[type],
        *,
        speed: float,
        publish_clock: bool,
        wait_for_subscribers: bool,
        truth_frame: str = "",
    ) -> None:
        self.started = self.finished = False
        self.published: Counter[str] = Counter()
        self.unpublishable = 0
        self._node, self._speed, self._truth_frame = node, speed, truth_frame
        self._publishers: dict[type, Any] = {}
        publishers = {kind: self._publisher(kind) for kind in kinds}
        self._inputs = [publishers[kind] for kind in publishers.keys() - {Mounting, Truth}]
        self._mountings: dict[str, Mounting] = {}
        self._clock = None
        if publish_clock:
            self._clock = node.create_publisher(
                message_class("rosgraph_msgs/msg/Clock"), "/clock", 10
            )

        self._items = iter(items)
        self._next = next(self._items, None)
        while self._next is not None and isinstance(self._next[1], Mounting):
            self._publish(self._next[1])  # latched, so in place before the first sample
            self._next = next(self._items, None)
        self._arrival = self._next[0] if self._next else 0.0
        self._due = math.inf if wait_for_subscribers else time.monotonic()
        self._clock_due = 0.0
        self._timer = node.create_timer(_IDLE, self._step, clock=_steady_clock())

    def _message(self, item: Any) -> Any:
        if isinstance(item, Truth):
            return pose_stamped(make_message, item.time, self._truth_frame, item.quaternion)
        if not isinstance(item, Mounting):
            return to_message(make_message, item)
        self._mountings[item.child] = item
        return mountings_message(make_message, self._mountings.values())

    def _publisher(self, kind: type) -> Any:
        if kind not in self._publishers:
            entry = INPUTS.get(kind)
            name, topic = (entry.type_name, entry.topic) if entry else (TRUTH_TYPE, TRUTH_TOPIC)
            qos = _LATCHED if kind is Mounting else _QUEUE
            self._publishers[kind] = self._node.create_publisher(message_class(name), topic, qos)
        return self._publishers[kind]

    def _publish(self, item: Any) -> None:
        try:
            message = self._message(item)
        except (ValueError, TypeError, OverflowError):  # such as a stamp that is not a number
            self.unpublishable += 1
            return
        publisher = self._publisher(type(item))
        publisher.publish(message)
        self.published[publisher.topic_name] += 1

    def _step(self) -> None:
        now = time.monotonic()
        if not self.started:
            self._watch_subscribers(now)
            self.started = now >= self._due
        if self.started:
            self._due = max(self._due, now - _LONGEST_BURST)
            while self._next is not None and self._due <= now:
                self._tick(now)
                self._publish(self._next[1])
                self._advance()
                if time.monotonic() > now + _IDLE:
                    break  # let the executor's other callbacks run
            if self._next is not None:
                self._tick(now)
            elif self._due <= now:
                self._finish()
                return
        pause = min(max(self._due - time.monotonic(), 1e-4), _IDLE)
        self._timer.timer_period_ns = int(pause * 1e9)
        self._timer.reset()

    def _watch_subscribers(self, now: float) -> None:
        heard = [publisher.get_subscription_count() > 0 for publisher in self._inputs]
        if all(heard):
            self._due = min(self._due, now + _SETTLE)
        elif any(heard):
            self._due = min(self._due, now + _PATIENCE + _SETTLE)

    def _advance(self) -> None:
        """Take the next item. One that is a little out of order goes at once."""
        self._next = next(self._items, None)
        if self._next is None:
            self._clock_due = 0.0  # the clock must reach the last message
            self._tick(time.monotonic())
            self._due = time.monotonic() + _LINGER
            return
        arrival = self._next[0]
        pause = (arrival - self._arrival) / self._speed
        if pause > 0.0:
            self._due += pause if pause <= _LONGEST_PAUSE else _SHORTENED_PAUSE
        if math.isfinite(arrival) and not 0.0 <= self._arrival - arrival < _DISORDER:
            self._arrival = arrival

    def _tick(self, now: float) -> None:
        """Publish the recording's time, which runs on between its messages."""
        if self._clock is None or now < self._clock_due or not math.isfinite(self._arrival):
            return
        self._clock_due = now + _IDLE / 2
        moment = self._arrival - max(self._due - now, 0.0) * self._speed
        stamp = header(make_message, max(moment, 0.0), "").stamp
        self._clock.publish(make_message("rosgraph_msgs/msg/Clock", clock=stamp))

    def _finish(self) -> None:
        self._timer.cancel()
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=2))
        self.finished = True


def _steady_clock() -> Clock:
    """The node's own clock may be the simulated one, which only this timer moves."""
    return Clock(clock_type=ClockType.STEADY_TIME)
