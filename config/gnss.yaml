# A gyro with carrier phases on attitude/gnss_phase. The messages carry their own sightlines,
# so only the simulator needs the orbit.
# Try it: attitude-estimation demo gnss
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

    # From the gyro's data sheet or Allan plot. 1°/√h is 2.9e-4 rad/√s.
    gyro_noise: 1.0e-4  # rad/√s
    gyro_bias_walk: 1.0e-6  # rad/s/√s
    gyro_bias_sigma: 2.0e-3  # rad/s, at switch-on

    gnss_line_bias_stddev: 0.05  # cycles; zero if the cables are calibrated
