"""Tell a recording that starts at time zero from a driver that does not stamp its messages."""

from collections.abc import Callable

from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.messages.cdr import read_stamp
from attitude_estimation.messages.topics import Input

_SOON_AFTER_ZERO = 10  # s

Release = Callable[[Input, bytes, int | None], None]
"""Takes a message, and its time of arrival: None if its stamp is to be believed."""


class Opening:
    """Holds the IMU's and the magnetometer's first messages, if their stamps are zero, until the
    next one shows what that meant."""

    def __init__(self, release: Release) -> None:
        self.decided = False
        self._release = release
        self._held: dict[Input, tuple[bytes, int]] = {}

    def holds(self, entry: Input, data: bytes, arrival: int) -> bool:
        if entry.kind not in (ImuSample, MagSample):
            return False
        stamp = read_stamp(data)
        if stamp == (0, 0) and entry not in self._held:
            self._held[entry] = data, arrival
            return True
        self._decide(starts_at_zero=(0, 0) < stamp < (_SOON_AFTER_ZERO, 0))
        return False

    def give_up(self, before: int) -> None:
        """Stop waiting, if a message that arrived before this time is still held."""
        if any(arrival < before for _, arrival in self._held.values()):
            self._decide(starts_at_zero=False)

    def _decide(self, starts_at_zero: bool) -> None:
        self.decided, held, self._held = True, self._held, {}
        for entry, (data, arrival) in held.items():
            self._release(entry, data, None if starts_at_zero else arrival)
