"""The smoother for every sensor that observes the attitude, in orbit or on the ground."""
