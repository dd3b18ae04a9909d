# A sensor's own attitude solution, such as a star tracker's.

# stamp: when it was measured. frame_id: the sensor's axes; empty means the body's.
std_msgs/Header header

# Hamilton, from the sensor's axes to the world's.
geometry_msgs/Quaternion orientation

# Of the small rotation error about the sensor's axes, rad^2, row by row. Positive definite.
float64[9] covariance
