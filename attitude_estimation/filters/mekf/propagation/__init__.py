"""What moves the estimate through time: a gyro, or else a rigid body's dynamics."""
