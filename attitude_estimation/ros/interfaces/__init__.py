"""The ROS message classes: finding them, and generating those that are missing."""
