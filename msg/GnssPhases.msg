# Carrier-phase differences between antennas at one epoch, on one carrier:
#   phase = integer + line bias + dot(baseline, sightline) / wavelength
# An array per channel has one row per baseline and one column per satellite, row by row.

# stamp: the epoch. frame_id: the axes of the baselines; empty means the body's.
std_msgs/Header header

# From the master antenna to each other antenna, m. Keep their order from epoch to epoch.
geometry_msgs/Vector3[] baselines

# Any numbers that tell the satellites apart, and stay the same from epoch to epoch.
uint32[] satellites

# Towards each satellite, in the world's axes. Any length but zero.
geometry_msgs/Vector3[] sightlines

# Of the carrier, m. GPS L1 is 0.1903.
float64 wavelength

# Per channel, cycles.
float64[] phases

# Standard deviation of the phases, cycles. One for all, or per channel.
float64[] sigmas

# Per channel, cycles. Empty: unknown, and searched for.
int32[] integers

# Per channel: false where there is no phase. Empty: all are locked.
bool[] locked

# Per channel: true where lock was lost since the last epoch. Empty: none is known to be.
bool[] slipped
