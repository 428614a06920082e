"""The bytes of a local file, or of a URL that is downloaded once and then cached."""

import hashlib
import http.client
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from hawkesflow import __version__
from hawkesflow.data.tables.delimited import decode, is_markup
from hawkesflow.errors import InputError, RunError, warn_of
from hawkesflow.text import is_url, without_credentials

MAX_BYTES = 500 * 2**20
TIMEOUT_SECONDS = 30
RETRY_SECONDS = (0.5, 1.0, 2.0)
_BUSY = (202, 408, 425, 429, 500, 502, 503, 504)
_OWN_COPY = "or give a copy of the file instead (--data FILE for fit and invert)"
_CUT_SHORT = f"the download was cut short. Try again, {_OWN_COPY}."


def public_name(path: str | os.PathLike[str]) -> str:
    """The path as messages and stores show it: a URL loses its password and its query."""
    text = os.fspath(path)
    return without_credentials(text.replace(" ", "%20")) if is_url(text) else text


def fetch(
    path: str | os.PathLike[str], parse: Callable[[bytes], Any] = bytes, *, refresh: bool = False
) -> Any:
    """What `parse` makes of the content of `path`. With `refresh`, a URL is downloaded again.

    A download is cached only once it has been parsed, so a bad one never replaces a good copy.
    """
    if not is_url(path):
        return parse(_read(Path(path).expanduser()))
    url, name = os.fspath(path), public_name(path)
    folder = Path(os.environ.get("HAWKESFLOW_CACHE") or user_cache_path("hawkesflow"))
    copy = folder / "downloads" / hashlib.sha256(url.encode()).hexdigest()
    old = _read(copy) if copy.is_file() else b""
    if old and not refresh and not is_markup(old):
        try:
            return parse(old)
        except InputError as error:
            raise InputError(f"{error} This is a cached copy, which --refresh renews.") from None
    content, is_whole = _download(url)
    last_lines = [] if is_whole else _unfinished_text(content)
    if not is_whole and (_is_ragged(last_lines) or (old.startswith(content) and old != content)):
        raise RunError(f"{name}: {_CUT_SHORT}")
    parsed = parse(content)
    if last_lines:
        doubt = "the server gave no length, and the last line has no end, so it may be cut short"
        warn_of([f"{name}: {doubt}. Check the last count. The download is not cached."])
    else:
        _keep(content, copy)
    return parsed


def _unfinished_text(content: bytes) -> list[str]:
    """The last lines of a text that stops within a line. Other formats fail to parse when cut."""
    if re.match(rb"PK\x03\x04|\x1f\x8b|\xd0\xcf|BZh\d1AY|\xfd7zXZ|PAR1|ARROW1", content):
        return []
    text, _ = decode(content)
    is_json = text.lstrip("\ufeff \r\n").startswith(("[", "{")) and text.endswith(("]", "}"))
    return [] if is_json or text.endswith(("\n", "\r")) else text[-100_000:].splitlines()[-2:]


def _is_ragged(lines: list[str]) -> bool:
    """Whether the last line begins as a row of values, and lacks cells that the one before has."""
    if len(lines) < 2 or not re.match(r"\W?\d", lines[1]):
        return False
    return any(lines[1].count(separator) < lines[0].count(separator) for separator in ",;\t|")


def _keep(content: bytes, copy: Path) -> None:
    partial = copy.with_suffix(f".{uuid.uuid4().hex}")
    # A cache that cannot be written costs a download next time, and is no reason to stop.
    with suppress(OSError):
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(copy)
        finally:
            partial.unlink(missing_ok=True)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a file.") from None
    check_size(len(content), str(path))
    return content


def check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        mend = "Keep only the rows that you need."
        raise InputError(f"{name}: is larger than {MAX_BYTES // 2**20} MB. {mend}")


def _download(url: str) -> tuple[bytes, bool]:
    """The body of a 200 answer, and whether the server marked its end. A busy one is asked anew."""
    name = public_name(url)
    if not re.match(r"https?://[^/@]+(/|$)", url, re.IGNORECASE):
        mend = "Download the file, and give its path."
        raise InputError(f"{name}: only http and https addresses with no password are read. {mend}")
    waits = list(RETRY_SECONDS)
    while True:
        response, content = _ask(url, name)
        if response.status == 200:
            break
        answer = f"{name}: the server answered {response.status} {response.reason}"
        if response.status not in _BUSY:
            error = InputError if response.status < 500 else RunError
            raise error(f"{answer}. Check the address, {_OWN_COPY}.")
        asked = response.headers.get("Retry-After", "").strip()
        seconds = int(asked) if asked.isdecimal() else 0
        if not waits or seconds > TIMEOUT_SECONDS:
            when = f"in {seconds} seconds" if seconds else "later"
            raise RunError(f"{answer}, so it is busy or down. Try again {when}, {_OWN_COPY}.")
        time.sleep(max(waits.pop(0), seconds))
    if not content.strip() or is_markup(content):
        mend = f"Use the address of the raw file, {_OWN_COPY}."
        raise InputError(f"{name}: gave a web page or nothing, not a table. {mend}")
    return content, response.length is not None or response.chunked


def _ask(url: str, name: str) -> tuple[Any, bytes]:
    """The server's answer, whatever its status, and its body."""
    try:
        request = urllib.request.Request(
            urllib.parse.quote(url, safe="%/:?&=#+,;@[]~!$'()*"),
            headers={"User-Agent": f"hawkesflow/{__version__}"},
        )
        with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as response:
            content = response.read(MAX_BYTES + 1)
    except urllib.error.HTTPError as error:
        error.close()
        return error, b""
    except http.client.IncompleteRead:
        raise RunError(f"{name}: {_CUT_SHORT}") from None
    except (ValueError, http.client.InvalidURL):
        raise InputError(f"{name}: is not a valid address. Check it, {_OWN_COPY}.") from None
    except (OSError, http.client.HTTPException) as error:
        raise RunError(
            f"{name}: could not be downloaded ({getattr(error, 'reason', error)}). "
            f"You may be offline. Connect and try again, {_OWN_COPY}."
        ) from None
    check_size(len(content), name)
    if response.length:
        raise RunError(f"{name}: {_CUT_SHORT}")
    return response, content
