# A small satellite's consumer gyro and magnetometer, which were never aligned with each other.
# Give the orbit as tle, and the file that attitude-estimation calibrate writes.
/**:
  ros__parameters:
    world_frame: gcrs  # the inertial frame; stamps must be Unix time
    fixed_frame: gcrs

    gyro_sampling: instant  # telemetry mostly holds one reading, and not a mean
    gyro_noise: 3.0e-3  # rad/√s; wide, as a rate that is read once a second misses much
    gyro_bias_walk: 7.0e-5  # rad/s/√s
    gyro_bias_sigma: 0.1  # rad/s, at switch-on
    gyro_scale_sigma: 0.01
