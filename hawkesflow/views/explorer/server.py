"""Find the stores to explore, and serve the app on loopback."""

from __future__ import annotations

import webbrowser
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from hawkesflow.catalog.entries import entries
from hawkesflow.errors import InputError
from hawkesflow.store import reader
from hawkesflow.text import is_url

_LOOPBACK = "127.0.0.1"


def stores_in(source: str) -> dict[str, str]:
    """The stores of a catalog by name, or the one store that is named."""
    source = source.rstrip("/")
    if source.endswith((".zarr", ".zip")) or Path(source, "zarr.json").is_file():
        return {str(reader.open(source).attrs.get("name") or Path(source).stem): source}
    stores = {entry.name: entry.store for entry in entries(source) if entry.store}
    # A catalog from elsewhere may choose a file or a server, but not one of fsspec's plug-ins.
    allowed = (
        "http://",
        "https://",
        "s3://",
        "gs://",
        "file://",
        source.partition("://")[0] + "://",
    )
    stores = {name: at for name, at in stores.items() if not is_url(at) or at.startswith(allowed)}
    if not stores:
        raise InputError(f"{source} lists no Zarr store. `hawkesflow run SPEC` makes one.")
    return stores


def _page(stores: dict[str, str]) -> Any:
    """A visitor's explorer, tied to the browser's address."""
    import panel as pn
    from bokeh.models import CustomJS

    from hawkesflow.views.explorer.app import Explorer

    document, location = pn.state.curdoc, pn.state.location
    assert document is not None and location is not None
    head = files(__package__).joinpath("head.html").read_text(encoding="utf-8")
    document.template = head  # type: ignore[assignment]
    document.js_on_event("connection_lost", CustomJS(code="tellOfStop()"))

    def keep(address: dict[str, str]) -> None:
        location.search = "?" + urlencode(address, safe=",:")

    given = {key: each[-1].decode(errors="replace") for key, each in pn.state.session_args.items()}
    return Explorer(stores, given, keep).page


def serve(source: str, port: int, browser: bool, announce: Callable[[str], None]) -> None:
    """Serve until interrupted. `announce` gets the address once the app listens on it."""
    stores = stores_in(source)

    import panel as pn
    from bokeh.server.util import bind_sockets

    try:
        sockets, port = bind_sockets(_LOOPBACK, port)
    except OSError as error:
        raise InputError(f"Cannot use port {port}: {error.strerror}. Choose another.") from None
    for socket in sockets:
        socket.close()
    server = pn.serve(
        lambda: _page(stores),
        address=_LOOPBACK,
        port=port,
        websocket_origin=[f"{_LOOPBACK}:{port}", f"localhost:{port}"],
        title="hawkesflow explorer",
        show=False,
        start=False,
        verbose=False,
    )
    server.start()
    address = f"http://{_LOOPBACK}:{port}/"
    announce(address)
    if browser:
        webbrowser.open(address)
    with suppress(KeyboardInterrupt):
        server.io_loop.start()
