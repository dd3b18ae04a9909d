"""The demo, less its ROS side: what to run, the child processes, the score and the view."""
