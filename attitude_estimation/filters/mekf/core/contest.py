"""The one way in which the filter changes its mind.

Each explanation of the data has a log weight: its prior, plus the log likelihood of what it has
predicted since. The leader is published, with a covariance that covers each rival by its share
of the weight. A rival takes over when its weight is well above the leader's.

The contests among explanations of an IMU's own sensors decide on the weights that were last
published, and only then weigh new data. So the covariance has covered a jump before it is made.
"""

import math

from attitude_estimation.compilation.kernels import inner_kernel

WINNING_ODDS = 0.7  # log odds; even odds would let the lead change back and forth
HOPELESS_ODDS = -20.0
NOTABLE_SPREAD = 0.05**2  # rad²


@inner_kernel
def has_won(log_odds: float) -> bool:
    """The log odds are the rival's log weight, less the leader's."""
    return log_odds > WINNING_ODDS


@inner_kernel
def relative_weight(log_odds: float) -> float:
    """The rival's weight, where the leader's is one."""
    return math.exp(min(log_odds, -HOPELESS_ODDS)) if log_odds > HOPELESS_ODDS else 0.0


@inner_kernel
def share(log_odds: float) -> float:
    """The probability of a rival that is the leader's only one."""
    weight = relative_weight(log_odds)
    return weight / (1.0 + weight)


@inner_kernel
def is_open(spread: float, variance: float) -> bool:
    """Whether the rivals' mean square distance from the leader is well beyond its own variance."""
    return spread > variance + NOTABLE_SPREAD


@inner_kernel
def is_covered(jump: float, variance: float) -> bool:
    """Whether a jump of this angle lies within three sigma of what was last published."""
    return jump * jump <= 9.0 * variance
