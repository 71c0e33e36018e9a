"""Refuses other machines and other web origins, since the page can read draws and stop runs."""

from ipaddress import IPv4Address, IPv6Address, ip_address

from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform

from streamrelabel.errors import InputError
from streamrelabel.loopback import require_loopback

_HEADERS = {
    # Bokeh starts from an inline script, and styles its plots inline.
    "Content-Security-Policy": "default-src 'self'; script-src 'self' 'unsafe-inline'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


def listening_address(host: str, insecure: bool) -> IPv4Address | IPv6Address:
    if (address := _as_address(host)) is None:
        raise InputError(f"--host must be an IP address, such as 127.0.0.1, not {host!r}")
    if not insecure:
        remedy = "reach the page through an SSH tunnel, or give --insecure"
        require_loopback(host, risk="read draws and stop runs", remedy=remedy)
    return address


def admits(request: HTTPServerRequest) -> bool:
    """Whether a request comes from the page itself, from a link to it, or from outside any browser."""
    # Another site can point a name of its own at this machine, but not an IP address or localhost.
    if _as_address(request.host_name) is None:
        return False
    headers, own_origin = request.headers, f"http://{request.host}"
    if headers.get("Origin", own_origin) != own_origin:
        return False
    is_link = request.path == "/" and headers.get("Sec-Fetch-Dest") == "document"
    return is_link or headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")


class ProtectiveHeaders(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        return status_code, headers, chunk


def _as_address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
    except ValueError:
        return None
