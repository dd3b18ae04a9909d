# Wheels or tracks, at any speed, with the body's x axis within about 10° of straight ahead.
# Set body_frame if the IMU's x axis is not. docs/vehicles.md explains this.
/**:
  ros__parameters:
    motion: wheeled
