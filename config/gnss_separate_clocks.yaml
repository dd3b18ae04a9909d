# Antennas that each have their own receiver, or double differences, on attitude/gnss_phase.
# Bring every receiver's phases to one sampling instant first.
/**:
  ros__parameters:
    gnss_common_clock: false
    gnss_correlation_time: 33.0  # s; as real receivers on the ground have shown
