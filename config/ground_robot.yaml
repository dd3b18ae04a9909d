# Wheels or tracks, with the body's x axis pointing forward (set body_frame, if the IMU's does not).
# Speed ahead may last for minutes, but there is little sideways. docs/imu.md explains these.
/**:
  ros__parameters:
    forward_velocity_noise: 5.0   # m/s·√s; about three times the usual speed in m/s
    lateral_velocity_noise: 0.3
    gyro_motion_noise: 0.0005     # rad/√s
    gyro_bias_walk: 0.00005       # rad/s/√s
    max_speed: 10.0               # m/s; twice the top speed
