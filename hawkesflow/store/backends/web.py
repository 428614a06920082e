"""Files on any web server: behind a proxy, busy for a moment, or unable to send part of a file."""

import io
import time
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

import aiohttp
import fsspec
from fsspec.asyn import sync

from hawkesflow.store.backends.base import Backend

RETRY_PAUSES = (0.25, 0.5, 1.0, 2.0, 4.0)
_LONGEST_PAUSE = 30.0
_PASSING = (408, 425, 429, 500, 502, 503, 504)
# A bucket that cannot be listed says 403 for a file that is not there.
_ABSENT = (403, 404, 410)
# A large file may take any time, as long as it keeps coming.
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=30, sock_read=60)


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


class Web(Backend):
    """Headers and credentials come from fsspec's configuration, as for any other URL."""

    threads = 16

    def __init__(self, url: str) -> None:
        self.url = url
        protocol = url.partition("://")[0]
        configured = fsspec.config.conf.get(protocol, {}).get("client_kwargs", {})
        client = {"trust_env": True, "timeout": _TIMEOUT} | configured
        self.filesystem = fsspec.filesystem(protocol, client_kwargs=client)

    def read(self, key: str, start: int = 0, end: int | None = None) -> bytes | None:
        reply = self._get(key, start, end)
        if reply.status in _ABSENT:
            return None
        # `python -m http.server` answers a request for a range with the whole file.
        return {200: reply.body[start:end], 206: reply.body, 416: b""}[reply.status]

    def open(self, key: str) -> IO[bytes]:
        reply = self._get(key, 0, 1)
        if reply.status in _ABSENT:
            raise FileNotFoundError(key)
        if reply.status != 206:
            return io.BytesIO(reply.body)
        size = int(reply.headers["Content-Range"].rpartition("/")[2])
        return io.BufferedReader(_RangedFile(self, key, size), 2**16)

    def _get(self, key: str, start: int, end: int | None) -> Reply:
        headers = {}
        if start or end is not None:
            span = f"{start}" if start < 0 else f"{start}-{'' if end is None else end - 1}"
            headers = {"Range": f"bytes={span}", "Accept-Encoding": "identity"}
        for pause in (*RETRY_PAUSES, None):
            asked = ""
            try:
                reply = sync(self.filesystem.loop, self._request, f"{self.url}/{key}", headers)
            except aiohttp.ClientSSLError:
                raise
            except (aiohttp.ClientError, OSError) as error:
                trouble = str(error) or "the server does not answer"
                may_pass = getattr(error, "status", 503) in _PASSING
            else:
                if reply.status in (200, 206, 416, *_ABSENT):
                    return reply
                trouble, may_pass = f"the server answers {reply.status}", reply.status in _PASSING
                asked = reply.headers.get("Retry-After", "")
            if pause is None or not may_pass:
                break
            time.sleep(min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else pause)
        raise ConnectionError(trouble)

    async def _request(self, url: str, headers: dict[str, str]) -> Reply:
        filesystem = self.filesystem
        options = filesystem.kwargs | {"headers": filesystem.kwargs.get("headers", {}) | headers}
        session = await filesystem.set_session()
        async with session.get(filesystem.encode_url(url), **options) as response:
            return Reply(response.status, response.headers, await response.read())


class _RangedFile(io.RawIOBase):
    """One file on a server that can send parts of it."""

    def __init__(self, web: Web, key: str, size: int) -> None:
        self.web, self.key, self.size, self.position = web, key, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = max(0, offset + (0, self.position, self.size)[whence])
        return self.position

    def readinto(self, buffer: Any) -> int:
        part = self.web.read(self.key, self.position, self.position + len(buffer)) or b""
        buffer[: len(part)] = part
        self.position += len(part)
        return len(part)
