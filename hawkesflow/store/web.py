"""Read a store from any web server, even one that cannot send part of a file."""

from typing import Any

from fsspec.implementations.http import HTTPFileSystem
from zarr.storage import FsspecStore


class AnyWebServer(HTTPFileSystem):
    """`python -m http.server` answers a request for a range with the whole file."""

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **options: Any
    ) -> bytes:
        body = await super()._cat_file(url, start=start, end=end, **options)
        if start is not None and start < 0:
            return body[start:]
        is_whole_file = end is not None and len(body) > end - (start or 0)
        return body[start:end] if is_whole_file else body


def web_store(url: str) -> FsspecStore:
    return FsspecStore(AnyWebServer(asynchronous=True), read_only=True, path=url)
