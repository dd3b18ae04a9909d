"""Nodes and their plumbing: the only code that imports rclpy."""
