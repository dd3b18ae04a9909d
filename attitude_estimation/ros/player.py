"""The node behind ``attitude-estimation play``."""

from collections.abc import Callable, Sequence

from rclpy.node import Node

from attitude_estimation.recordings.recording import Recording
from attitude_estimation.ros.playback import Playback
from attitude_estimation.ros.spin import run


def play(
    recording: Recording,
    argv: Sequence[str],
    on_step: Callable[[Playback], None],
    *,
    speed: float,
    publish_clock: bool,
    wait_for_subscribers: bool,
) -> int:
    """Publish a recording until its end or a signal, and give the exit status."""

    class Player(Node):
        def __init__(self) -> None:
            super().__init__("attitude_player")
            self.playback = Playback(
                self,
                recording,
                recording.kinds,
                speed=speed,
                publish_clock=publish_clock,
                wait_for_subscribers=wait_for_subscribers,
            )

    def finished(node: Player) -> bool:
        on_step(node.playback)
        return node.playback.finished

    return run(Player, argv, until=finished)
