"""Take messages from DDS on a thread of their own, in the order of their arrival.

rclpy's executor builds a new wait set, a task and a coroutine for every message, and wakes itself
again afterwards. That costs many times a filter step. This loop keeps one wait set, and calls
the handler directly. It uses the same calls as the executor, and any executor can run the node's
timers and services beside it.
"""

import atexit
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

Handler = Callable[[bytes, int], None]
"""Takes a message's bytes, and when DDS received it: Unix nanoseconds, or zero if unknown."""

_FOREVER = -1


class Unscheduled(ReentrantCallbackGroup):
    """Executors leave the subscriptions of this group alone."""

    def can_execute(self, entity: Any) -> Any:
        return False


@dataclass(slots=True, eq=False)
class _Queue:
    subscription: Any
    handler: Handler
    head: Any = None

    def advance(self) -> bool:
        """Take the next message, if there is one."""
        subscription = self.subscription
        self.head = subscription.handle.take_message(subscription.msg_type, True)
        return self.head is not None


def _arrival(queue: _Queue) -> int:
    """Not the stamp: one that is wildly ahead would hold up its topic for a whole backlog."""
    info = queue.head[1]
    return int(info["received_timestamp"] or info["source_timestamp"])


class InputThread:
    """Handlers run one at a time, from ``start`` to ``stop``."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._group = Unscheduled()
        self._queues: list[_Queue] = []
        self._wake = node.create_guard_condition(lambda: None, self._group)
        self._thread = threading.Thread(target=self._run, name="inputs", daemon=True)
        self._stopping = False

    def add(self, kind: Any, topic: str, qos: QoSProfile, handler: Handler) -> None:
        """Call before ``start``."""
        subscription = self._node.create_subscription(
            kind,
            topic,
            lambda data: handler(data, 0),  # for an executor that ignores callback groups
            qos,
            callback_group=self._group,
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
            raw=True,
        )
        self._queues.append(_Queue(subscription, handler))

    def start(self) -> None:
        # If the node is never destroyed, the thread must not be inside DDS while Python ends.
        atexit.register(self.stop)
        self._thread.start()

    def stop(self) -> None:
        """Returns once no handler runs. Call it before the node's subscriptions are destroyed."""
        atexit.unregister(self.stop)
        self._stopping = True
        if self._thread.is_alive():
            self._wake.trigger()
            self._thread.join()

    def _run(self) -> None:
        context: Any = self._node.context
        try:
            with context.handle:
                wait_set = rclpy_implementation.WaitSet(
                    len(self._queues), 1, 0, 0, 0, 0, context.handle
                )
                try:
                    self._serve(wait_set)
                finally:
                    wait_set.destroy_when_not_in_use()
        except Exception:
            if context.ok():  # otherwise ROS was shut down before the node was destroyed
                raise

    def _serve(self, wait_set: Any) -> None:
        by_pointer = {queue.subscription.handle.pointer: queue for queue in self._queues}
        # DDS looks at them in this order, so no message overtakes one on a topic added later.
        handles = [queue.subscription.handle for queue in self._queues]
        add_subscription, wake = wait_set.add_subscription, self._wake.handle
        waiting: list[_Queue] = []
        while not self._stopping:
            wait_set.clear_entities()
            for handle in handles:
                add_subscription(handle)
            wait_set.add_guard_condition(wake)
            wait_set.wait(0 if waiting else _FOREVER)
            for pointer in wait_set.get_ready_entities("subscription"):
                queue = by_pointer[pointer]
                if queue.head is None and queue.advance():
                    waiting.append(queue)
            if waiting:
                queue = waiting[0] if len(waiting) == 1 else min(waiting, key=_arrival)
                waiting.remove(queue)
                (data, info), queue.head = queue.head, None
                queue.handler(data, info["received_timestamp"])
