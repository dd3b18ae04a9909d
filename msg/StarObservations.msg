# Stars seen by one tracker at one instant. Fill directions or focal_plane.

# stamp: mid-exposure, UTC. frame_id: the tracker's axes; empty means the body's.
std_msgs/Header header

# Hipparcos numbers, or the ids of the user's own catalogue. Empty: the stars are
# identified, and should come brightest first.
uint64[] ids

# In the tracker's axes, one per star. Any length but zero.
geometry_msgs/Vector3[] directions

# x/z and y/z of each star's direction in turn, with the boresight along +z: the position
# in the focal plane over the focal length. No unit.
float64[] focal_plane

# Standard deviation per axis, rad, or in the unit of focal_plane. One for all, or one each.
float64[] sigmas
