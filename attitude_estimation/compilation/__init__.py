"""What lets plain Python run as compiled code: kernels, and the records that they work on."""
