"""Options that the commands for live nodes share."""

import argparse
import math


def positive(text: str) -> float:
    """An argparse type."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0.0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero")
    return value


def add_ros_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="the rest goes to ROS: -p NAME:=VALUE, -r FROM:=TO, --params-file FILE",
    )


def ros_argv(args: argparse.Namespace) -> list[str]:
    return ["attitude-estimation", "--ros-args", *args.ros_args]
