# A sensor that is carried, worn or on an arm, and never rides in a vehicle.
# The defaults do as well, but spend some time on ruling vehicles out.
/**:
  ros__parameters:
    motion: carried
