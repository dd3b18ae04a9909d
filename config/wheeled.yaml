# A wheeled robot with an IMU, odometry and a GNSS velocity, and no magnetometer.
/**:
  ros__parameters:
    motion: wheeled
    body_frame: base_link
    use_mag: false
