"""Attitude from IMU, vector, star and GNSS-phase measurements, live on ROS 2 or from recordings."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from attitude_estimation.errors import InputError, MissingDependencyError

PROGRAM = "attitude-estimation"
COMMANDS = ("demo", "run", "play", "inspect", "replay", "simulate", "calibrate")
_WRITERS = ("inspect", "replay", "simulate", "calibrate")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. The status is 2 for input that cannot be used or a missing library."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    # Only the chosen command is imported, so that none waits for another's libraries.
    chosen = [name for name in COMMANDS if arguments[:1] == [name]]
    try:
        return _run(_parser(chosen or COMMANDS), arguments)
    except (InputError, MissingDependencyError) as error:
        print(f"{PROGRAM}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as in `... | head`; keep the last flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE


def _run(parser: argparse.ArgumentParser, arguments: list[str]) -> int:
    args = parser.parse_args(arguments)
    if arguments[0] not in _WRITERS or threading.current_thread() is not threading.main_thread():
        return int(args.command_main(args))
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        return int(args.command_main(args))
    finally:
        signal.signal(signal.SIGTERM, before)


def _terminate(number: int, _: object) -> None:
    """Unwind, so that no partial output is left."""
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit(128 + number)


def _parser(commands: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=PROGRAM, description=__doc__)
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in commands:
        module = import_module(f"attitude_estimation.cli.{name}")
        description = (module.__doc__ or "").strip()
        subparser = subparsers.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(subparser)
        subparser.set_defaults(command_main=module.main)
    return parser
