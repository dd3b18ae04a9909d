# A wheeled robot, for both nodes. docs/vehicles.md has the commands.
#
#   /imu/data_raw ─┬─► attitude_estimator ─► /imu/data ─┬─► ekf_filter_node ─► /odometry/filtered, /tf
#   /wheel/odometry┴────────────────────────────────────┘
#
# Never give /odometry/filtered to the estimator: it is made from the estimator's own output.
attitude_estimator:
  ros__parameters:
    motion: wheeled
    body_frame: base_link       # /tf_static must join the IMU's frame to it
    publish_tf: false           # robot_localization places base_link
    imu_covariance_axes: rpy
    remove_gravity_vector: true

ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    world_frame: odom
    odom_frame: odom
    base_link_frame: base_link
    # Each list is x, y, z; roll, pitch, yaw; their two rates; and the acceleration.
    odom0: /wheel/odometry
    odom0_config: [false, false, false, false, false, false,
                   true, true, true, false, false, false, false, false, false]
    # Add the yaw if a magnetometer or a world velocity measures it.
    imu0: /imu/data
    imu0_config: [false, false, false, true, true, false,
                  false, false, false, true, true, true, false, false, false]
    imu0_remove_gravitational_acceleration: false
