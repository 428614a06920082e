"""Word things for people, and keep users' text from acting as commands where it is shown."""

import difflib
import os
import re
import sys
from collections.abc import Iterable

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# Outside the web, a `?` with no `=` after it is part of a name.
_QUERY = re.compile(r"(https?://[^\s?]*|://[^\s?]*(?=\?[^\s'\"/]*=))\?[^\s'\"]*")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def terminal_text(text: str) -> str:
    """The text with its control codes spelled out, but for newlines and tabs."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def spreadsheet_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would take it for a formula."""
    is_formula = text.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def is_url(location: str | os.PathLike[str]) -> bool:
    """`C://data` is a drive of Windows."""
    return "://" in (text := os.fspath(location)) and not re.match("[A-Za-z]://", text)


def local_path(location: str | os.PathLike[str]) -> str:
    """The path that a `file://` or `local://` URL names. Anything else stays as it is."""
    return re.sub("^(file|local)://(/(?=[A-Za-z]:))?", "", os.fspath(location))


def without_credentials(text: str) -> str:
    """The text with the user, password and query of any URL in it left out."""
    return _QUERY.sub(r"\1", re.sub(r"://[^\s/]*@", "://", text))


def say(message: str) -> None:
    """Tell the user something on standard error."""
    print(terminal_text(without_credentials(message)), file=sys.stderr, flush=True)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that names the nearest choice, or else all of them."""
    names = [str(choice) for choice in choices]
    near = difflib.get_close_matches(str(word).lower(), names, n=1)
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Choose from: {', '.join(names[:30])}." if names else "Remove it."


def name_taken(name: str, other: str) -> str:
    """The name that another clashes with and, if only their letter case differs, why it does."""
    return repr(other) + " (some disks do not tell capitals from small letters)" * (name != other)


def counted(number: int, noun: str) -> str:
    """Such as `1 point` or `1,000 points`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float) -> str:
    """A count with all its digits, and a rate with at least three."""
    return f"{value:,.0f}" if value % 1 == 0 or abs(value) >= 99.95 else f"{value:.3g}"


def bytes_text(size: float) -> str:
    """Such as `12.3 MB`."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def duration_text(seconds: float) -> str:
    """Such as `4.2 s` or `12 min`."""
    for unit, length, until in (("s", 1, 99), ("min", 60, 99), ("h", 3600, 48)):
        if seconds < until * length:
            return f"{seconds / length:.2g} {unit}"
    return f"{seconds / 86400:,.0f} days"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
