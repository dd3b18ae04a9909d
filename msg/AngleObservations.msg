# Scalar measurements at one instant: each the dot product of a sensor axis and a reference.

# stamp: when they were measured. frame_id: the sensor's axes; empty means the body's.
std_msgs/Header header

# In the sensor's axes, one per value. Not normalised: the length scales the value.
geometry_msgs/Vector3[] axes

# In the world's axes, not normalised. One per value, ignored where the reference is
# named. May be empty if every reference is named.
geometry_msgs/Vector3[] references

# Empty, or one per value: "sun", "magnetic_field", "nadir" (each a unit vector), or ""
# to use references.
string[] reference_names

# The dot products, in the unit of axis times reference.
float64[] values

# Of independent values, in their unit squared. One for all, or one each.
float64[] variances

# Of correlated values, n x n, row by row. Empty: use variances.
float64[] covariance
