"""Joining a forward and a backward estimate of each instant.

The tilt is joined together with the level velocity. An acceleration that one pass took for a tilt
has left the two passes with different velocities, so this takes most of that error out.

The passes share the sensors' errors, to a degree that is not known. So the covariance is that of
covariance intersection, which holds for any correlation, and it also covers their disagreement.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import estimates as out
from attitude_estimation.estimates import Status
from attitude_estimation.filters.mekf.core.state import CONVERGED_VARIANCE
from attitude_estimation.geometry.algebra import Array

# Columns of a pass's log, in that pass's own world axes.
QUATERNION = 0  # the core's
VELOCITY = 4  # east and north, less the parts that last
COVARIANCE = 6  # 10: the lower triangle, row by row, for two tilts and two velocities
OFFSET = 16  # from that to the published heading
HEADING_VARIANCE = 17  # NaN where nothing has measured it
COLUMNS = 18

_LOWER = np.array([[0, 1, 3, 6], [1, 2, 4, 7], [3, 4, 5, 8], [6, 7, 8, 9]])
_ROW_QUATERNION = slice(out.QUATERNION, out.QUATERNION + 4)


def _about_vertical(angles: Array) -> Rotation:
    return Rotation.from_rotvec(np.outer(angles, (0.0, 0.0, 1.0)))


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])


def _blend_tilt(forward: Array, backward: Array, twist: Array, tilt: Array) -> tuple[Array, Array]:
    """The correction to the forward tilt, and the change in its covariance.

    ``twist`` turns the backward pass's axes into the forward one's, and ``tilt`` is what remains.
    """
    turn = np.zeros((len(twist), 4, 4))
    turn[:, :2, :2] = _about_vertical(twist).as_matrix()[:, :2, :2]
    turn[:, 2:, 2:] = -turn[:, :2, :2]  # going back, the velocity has the other sign
    ours, theirs = forward[:, COVARIANCE + _LOWER], backward[:, COVARIANCE + _LOWER]
    total = ours + turn @ theirs @ turn.transpose(0, 2, 1)
    velocity = slice(VELOCITY, VELOCITY + 2)
    apart = (turn[:, 2:, 2:] @ backward[:, velocity, None])[:, :, 0] - forward[:, velocity]
    gain = np.linalg.solve(total, ours[:, :, :2]).transpose(0, 2, 1)
    correction = (gain @ np.hstack((tilt, apart))[:, :, None])[:, :, 0]
    weight = (ours[:, 0, 0] + ours[:, 1, 1]) / (total[:, 0, 0] + total[:, 1, 1])
    spread = (weight * (1.0 - weight))[:, None, None] * _outer(tilt)
    return correction, ours[:, :2, :2] - 2.0 * gain @ ours[:, :, :2] + spread


def _only_backward_has_heading(forward: Array, backward: Array) -> Array:
    ours, theirs = forward[:, HEADING_VARIANCE], backward[:, HEADING_VARIANCE]
    return np.asarray(np.isnan(ours) & ~np.isnan(theirs))


def _blend_heading(forward: Array, backward: Array, twist: Array) -> tuple[Array, Array]:
    """The same for the heading. Where neither pass has measured it, it is the forward one's."""
    apart = (backward[:, OFFSET] - twist - forward[:, OFFSET] + np.pi) % (2.0 * np.pi) - np.pi
    ours, theirs = forward[:, HEADING_VARIANCE], backward[:, HEADING_VARIANCE]
    weight = np.where(_only_backward_has_heading(forward, backward), 1.0, ours / (ours + theirs))
    change = np.minimum(theirs - ours, 0.0) + weight * (1.0 - weight) * apart**2
    return np.nan_to_num(weight * apart), np.nan_to_num(change)


def blend(rows: Array, forward: Array, backward: Array) -> None:
    """Make the forward pass's rows the smoothed ones."""
    ours, theirs = (Rotation.from_quat(log[:, :4]) for log in (forward, backward))
    between = ours * theirs.inv()
    twist = 2.0 * np.arctan2(*between.as_quat()[:, 2:].T)
    tilt = (_about_vertical(twist) * between.inv()).as_rotvec()[:, :2]
    correction, change = np.zeros((len(rows), 3)), np.zeros((len(rows), 3, 3))
    correction[:, :2], change[:, :2, :2] = _blend_tilt(forward, backward, twist, tilt)
    turn, change[:, 2, 2] = _blend_heading(forward, backward, twist)

    offset = forward[:, OFFSET]
    published = _about_vertical(-offset) * Rotation.from_quat(rows[:, _ROW_QUATERNION])
    smoothed = Rotation.from_rotvec(correction) * published
    rows[:, _ROW_QUATERNION] = (_about_vertical(offset + turn) * smoothed).as_quat()
    before, after = published.as_matrix(), smoothed.as_matrix()
    world = before @ rows[:, out.COVARIANCE : out.COVARIANCE + 9].reshape(-1, 3, 3)
    world = world @ before.transpose(0, 2, 1) + change
    borrowed = _only_backward_has_heading(forward, backward)
    world[borrowed, 2, :] = world[borrowed, :, 2] = 0.0
    world[borrowed, 2, 2] = backward[borrowed, HEADING_VARIANCE]
    body = after.transpose(0, 2, 1) @ world @ after
    rows[:, out.COVARIANCE : out.COVARIANCE + 9] = (body + body.transpose(0, 2, 1)).reshape(
        -1, 9
    ) / 2

    is_loose = np.maximum(world[:, 0, 0], world[:, 1, 1]) > CONVERGED_VARIANCE
    status = rows[:, out.STATUS].astype(int) & ~int(Status.CONVERGING)
    status[borrowed] &= ~int(Status.HEADING_UNOBSERVED)
    rows[:, out.STATUS] = status | is_loose * int(Status.CONVERGING)


def start_yaw_at(rows: Array, yaw: float) -> None:
    """Turn every row about the vertical, so that the first has this yaw."""
    first = Rotation.from_quat(rows[0, _ROW_QUATERNION]).as_matrix()
    turn = Rotation.from_rotvec((0.0, 0.0, yaw - np.arctan2(first[1, 0], first[0, 0])))
    rows[:, _ROW_QUATERNION] = (turn * Rotation.from_quat(rows[:, _ROW_QUATERNION])).as_quat()
