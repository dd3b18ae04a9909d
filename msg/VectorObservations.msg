# Directions seen by one sensor at one instant, each with the same direction in the world.

# stamp: when they were measured. frame_id: the sensor's axes; empty means the body's.
std_msgs/Header header

# In the sensor's axes. Any length but zero; only the direction is used.
geometry_msgs/Vector3[] directions

# In the world's axes, any length but zero. One per direction, ignored where the
# reference is named. May be empty if every reference is named.
geometry_msgs/Vector3[] references

# Empty, or one per direction: "sun", "magnetic_field", "nadir", or "" to use references.
string[] reference_names

# Standard deviation about each axis across the direction, rad. One for all, or one each.
float64[] sigmas
