"""What the accelerometer says of the tilt, and what rest says of the gyro's bias."""
