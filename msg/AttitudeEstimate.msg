# The estimator's whole output. Errors are true minus estimated, about the body's axes:
#   true orientation = orientation * exp(error)
# Matrices are row by row. A covariance of all zeros marks a quantity that is not estimated.

# Bits of status. Zero is normal running. Ignore bits that you do not know.
# Just started or recovering: the error is large, as the covariance says.
uint32 CONVERGING=1
# Nothing has measured the rotation about the vertical, so yaw is relative to the start.
uint32 HEADING_UNOBSERVED=2
# The body is still, and the gyro bias is being measured directly.
uint32 AT_REST=4
# The magnetic field is disturbed, and carries less weight.
uint32 FIELD_DISTURBED=8
# No gyro is in use.
uint32 NO_GYRO=16
# Another attitude fits the measurements as well as this one.
uint32 AMBIGUOUS=32

# stamp: that of the input which this answers. frame_id: the world frame.
std_msgs/Header header

# The body frame.
string child_frame_id

# Hamilton, from the body's axes to the world's.
geometry_msgs/Quaternion orientation

# About the body's axes, rad^2.
float64[9] orientation_covariance

# In the body's axes with the bias removed, rad/s.
geometry_msgs/Vector3 angular_velocity

# In the body's axes, (rad/s)^2.
float64[9] angular_velocity_covariance

# In the body's axes, rad/s. The gyro reads the true rate plus this.
geometry_msgs/Vector3 gyro_bias

# In the body's axes, (rad/s)^2.
float64[9] gyro_bias_covariance

# Between the orientation error (rows) and the bias error (columns), rad^2/s.
float64[9] orientation_bias_covariance

# Normalised squared residual of the latest update, and its degrees of freedom. No unit.
# Their means are equal when the noise settings are right.
float64 chi2
uint32 dof

# The bits above.
uint32 status
