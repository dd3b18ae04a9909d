# A multirotor or an aeroplane: it banks, and holds its speed in any direction for a long time.
# Tilt leans on the gyro, so let it rest for a few seconds first. docs/imu.md explains these.
/**:
  ros__parameters:
    forward_velocity_noise: 20.0  # m/s·√s; about twice the usual speed in m/s
    lateral_velocity_noise: 20.0
    gyro_motion_noise: 0.0005     # rad/√s
    gyro_bias_walk: 0.00005       # rad/s/√s
    max_speed: 40.0               # m/s; twice the top speed
