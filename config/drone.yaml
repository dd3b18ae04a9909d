# A multirotor or an aeroplane, at any speed. docs/vehicles.md explains this.
/**:
  ros__parameters:
    motion: flying
