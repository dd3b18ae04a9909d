"""The multiplicative extended Kalman filter: one core, and a file per aiding source."""
