"""Bokeh's web server on its own thread, answering only the requests that guard.py admits."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, StaticFileHandler

from streamrelabel.client.endpoint import Endpoint
from streamrelabel.errors import Error
from streamrelabel.sinks.dashboard import guard
from streamrelabel.sinks.dashboard.download import Download, SaveDraws
from streamrelabel.sinks.dashboard.run_list import RunList
from streamrelabel.sinks.dashboard.tab import Tab


class Site(BokehTornado):
    def __init__(self, run_list: RunList, save: SaveDraws) -> None:
        super().__init__(
            lambda document: Tab(run_list).fill(document),
            extra_patterns=[
                (r"/draws\.(csv|nc)", Download, {"endpoint": run_list.endpoint, "save": save}),
                (r"/(page\.css|page\.js|address\.js)", StaticFileHandler, {"path": Path(__file__).parent}),
            ],
            # The guard's rule is stricter than a list of origins, and holds through a tunnel's other port.
            extra_websocket_origins=["*"],
            # Cookies for localhost belong to other programs, and would be copied into the page.
            include_headers=[],
            include_cookies=[],
            transforms=[guard.ProtectiveHeaders],
            log_function=lambda handler: None,
        )

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        if guard.admits(request):
            return super().find_handler(request, **kwargs)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """Serve BokehJS from here whatever $BOKEH_RESOURCES says, and without MathJax."""
        return Resources(
            mode="server",
            root_url="/",
            path_versioner=StaticHandler.append_version,
            components=["bokeh"],
            log_level="warn",
        )


@contextlib.contextmanager
def serving(endpoint: Endpoint, save: SaveDraws, host: str, port: int, insecure: bool) -> Iterator[str]:
    """Serve until the block ends, and give it the page's URL."""
    address = guard.listening_address(host, insecure)
    # Bokeh warns of every tab that is closed in the middle of a refresh.
    logging.getLogger("bokeh.server.views.ws").setLevel(logging.ERROR)
    try:
        sockets = bind_sockets(port, str(address))
    except OSError as error:
        cause = f"cannot listen on {host}, port {port}: {error.strerror}"
        raise Error(f"{cause}; choose another --port or --host") from None
    name = "127.0.0.1" if address.is_unspecified else f"[{address}]" if address.version == 6 else address
    with contextlib.closing(RunList(endpoint)) as run_list:
        finished: Future[None] = Future()
        work = _serve(Site(run_list, save), sockets, finished)
        thread = threading.Thread(target=asyncio.run, args=(work,), name="streamrelabel-web", daemon=True)
        thread.start()
        try:
            yield f"http://{name}:{sockets[0].getsockname()[1]}/"
        finally:
            finished.set_result(None)
            thread.join(5)


async def _serve(site: Site, sockets: list[socket.socket], finished: Future[None]) -> None:
    http = HTTPServer(site)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), site, http)
    server.start()
    await asyncio.wrap_future(finished)
    server.stop()
    await http.close_all_connections()
