# A magnetometer on imu/mag, and no gyro: Euler's equations carry the attitude while the field
# turns. Publish any known torque on attitude/torque, and wheels on attitude/wheel_momentum.
# Try it: attitude-estimation demo mag_only
/**:
  ros__parameters:
    world_frame: gcrs  # the inertial frame; stamps must be Unix time
    fixed_frame: gcrs
    body_frame: base_link  # sensors in other frames are mounted through /tf_static

    # The simulator's invented orbit. Give your own lines or a file's name, or remove this
    # and publish attitude/position.
    tle: |
      1 99999U 26999A   26079.50000000  .00000000  00000-0  00000+0 0    01
      2 99999  97.4000 337.5000 0010000   0.0000  82.0000 15.20000000    04

    inertia: [0.035, 0.04, 0.012]  # kg m²; the diagonal, or all nine
    torque_noise: 2.0e-8  # N m √s; it must cover every torque that you do not publish
    rate_sigma: 0.02  # rad/s; about the spin that you expect at the start
