"""ROS messages to measurements and back. Nothing here imports ROS."""
