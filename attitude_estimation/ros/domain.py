"""A ROS domain on this machine alone, for the demo, the tests and the benchmarks."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

_DOMAINS = range(100, 20, -1)  # above 101 the ports are ephemeral; people pick the low numbers


def _has_participant(domain: int) -> bool:
    """Whether the discovery port of the domain's first DDS participant is taken."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
        except OSError as error:
            return error.errno == errno.EADDRINUSE
    return False


@contextmanager
def private_domain() -> Iterator[dict[str, str]]:
    """The environment variables of a domain that no other caller gets until the block ends."""
    for domain in _DOMAINS:
        # An abstract socket's name is a lock that leaves no file, and dies with its process.
        with socket.socket(socket.AF_UNIX) as lock:
            try:
                lock.bind(f"\0attitude_estimation.domain.{domain}")
            except OSError:
                continue
            if not _has_participant(domain):
                yield {"ROS_DOMAIN_ID": str(domain), **_loopback_only()}
                return
    raise OSError(f"ROS domains {_DOMAINS[-1]} to {_DOMAINS[0]} are all in use")


def _loopback_only() -> dict[str, str]:
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    if os.environ.get("ROS_DISTRO") == "humble":  # later releases warn about this spelling
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables
