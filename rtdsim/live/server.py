"""The function `explore`, and the server behind it."""

import asyncio
import html
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ..errors import RtdsimError, optional_module
from ..hints import FilePath, TracerData
from ..measurement.tracer import Tracer, tracer
from ..model.catalogue import load
from ..model.model import Model, bound_model

_ADDRESS = "127.0.0.1"
_HEIGHT = 900  # pixels, in a notebook
# The page takes scripts, styles and pictures from this server alone. Bokeh makes functions from text.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob: ws://127.0.0.1:* ws://localhost:*"


class Explorer:
    """A live page that is being served, as `explore` returns it. A notebook shows it in a frame.

    Attributes
    ----------
    url : str
        The address of the page.
    """

    def __init__(self, url: str, stop: Callable[[], None]) -> None:
        self.url, self._stop = url, stop

    def stop(self) -> None:
        """Stop serving the page."""
        self._stop()

    def _repr_html_(self) -> str:
        size = f'width="100%" height="{_HEIGHT}"'
        return f'<iframe src="{html.escape(self.url)}" {size} style="border:0"></iframe>'

    def __repr__(self) -> str:
        return f"<rtdsim live page at {self.url}>"


def explore(model: Model | FilePath, data: TracerData | Tracer | None = None, port: int = 0) -> Explorer:
    """Serve a live page for a model, with a slider for each parameter. It needs the `explore` extra.

    Parameters
    ----------
    model : Model, str or path
        A model, the name of a built-in one, or a model file.
    data : path, DataFrame, mapping of columns or Tracer, optional
        A tracer test to show under the model's curve, and to fit it to.
    port : int
        The port on 127.0.0.1. The default takes a free one.

    Returns
    -------
    Explorer
        The page, with its `url`. It is served until its `stop` is called or Python ends.

    Examples
    --------
    >>> page = rtdsim.explore("tanks-in-series")
    >>> page.url.startswith("http://127.0.0.1:")
    True
    >>> page.stop()
    """
    optional_module("bokeh", "explore")
    model = model if isinstance(model, Model) else load(model)
    test = data if data is None or isinstance(data, Tracer) else tracer(data)
    if test and (test.inlet is not None or test.logged_flow is not None or test.used.get("duration")):
        cause = "the live page takes a sudden pulse, step or washout at a steady flow"
        raise RtdsimError(cause, "Use 'fit' for a measured inlet, a slow injection or a logged flow.")
    if test and (model.species or not bound_model(model).network.feed):
        raise RtdsimError(
            "the live page compares a test only with one tracer in an open vessel", "Use 'fit'."
        )
    if not (isinstance(port, int) and 0 <= port <= 65535):
        raise RtdsimError(f"the port is {port!r:.40}", "Give a number from 1 to 65535.")
    started: Future[Explorer] = Future()
    threading.Thread(target=lambda: asyncio.run(_serve(model, test, port, started)), daemon=True).start()
    return started.result()


async def _serve(model: Model, test: Tracer | None, port: int, started: "Future[Explorer]") -> None:
    loop, done, thread = asyncio.get_running_loop(), asyncio.Event(), threading.current_thread()

    def stop() -> None:
        if thread.is_alive():
            loop.call_soon_threadsafe(done.set)
            thread.join(10)

    try:
        server, port = _listening(model, test, port)
    except OSError as error:
        started.set_exception(RtdsimError(f"port {port} cannot be used: {error.strerror}", "Choose another."))
    except Exception as error:
        started.set_exception(error)
    else:
        started.set_result(Explorer(f"http://{_ADDRESS}:{port}/", stop))
        await done.wait()
        server.stop()


def _listening(model: Model, test: Tracer | None, port: int) -> tuple[Any, int]:
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from tornado import httpserver, ioloop, netutil, routing, web

    from .page import Page

    sockets = netutil.bind_sockets(port, _ADDRESS)
    # An update is many small writes, which Nagle's algorithm would hold back for up to 40 ms.
    sockets[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = sockets[0].getsockname()[1]
    hosts = [f"{name}:{port}" for name in (_ADDRESS, "localhost")]

    class Own(routing.Matcher):
        """Another site can point its own name at this address, or send requests from its own pages."""

        def match(self, request: Any) -> dict[str, Any] | None:
            origin = request.headers.get("Origin", f"http://{hosts[0]}")
            return {} if request.host in hosts and origin.removeprefix("http://") in hosts else None

    class Refusal(web.RequestHandler):
        def prepare(self) -> None:
            self.set_status(403)
            self.finish()

    class Policy(web.OutputTransform):
        def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
            headers["Content-Security-Policy"] = _POLICY
            return status_code, headers, chunk

    class Pages(BokehTornado):
        def resources(self, *arguments: Any, **options: Any) -> Any:
            """Bokeh's other scripts would double what the browser has to read."""
            return super().resources(*arguments, **options).clone(components=["bokeh", "bokeh-widgets"])

    def open_page(document: Any) -> None:
        Page(document, model, test)

    pages = Pages({"/": open_page}, extra_websocket_origins=hosts, transforms=[Policy])
    rules = [
        routing.Rule(Own(), pages),
        routing.Rule(routing.AnyMatches(), web.Application([(".*", Refusal)])),
    ]
    http = httpserver.HTTPServer(routing.RuleRouter(rules))
    http.add_sockets(sockets)
    (server := BaseServer(ioloop.IOLoop.current(), pages, http)).start()
    return server, port
