# A sensor that is carried, worn or on an arm: it speeds up and slows down within a second or two.
# These are the defaults. docs/imu.md explains them.
/**:
  ros__parameters:
    forward_velocity_noise: 0.2   # m/s·√s
    lateral_velocity_noise: 0.2
    max_speed: 5.0                # m/s
