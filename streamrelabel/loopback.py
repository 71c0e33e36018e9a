"""Whether a host can be reached from this machine alone. Everything that listens asks before it does."""

from ipaddress import ip_address

from streamrelabel.errors import InputError


def is_loopback(host: str) -> bool:
    """No name is looked up, so any but localhost counts as another machine.

    >>> [is_loopback(host) for host in ("127.0.0.1", "[::1]", "localhost", "0.0.0.0", "node7")]
    [True, True, True, False, False]
    """
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def require_loopback(host: str, *, risk: str, remedy: str) -> None:
    if not is_loopback(host):
        raise InputError(f"{host} is not loopback, so other machines could {risk}: {remedy}")
