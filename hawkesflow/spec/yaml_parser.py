"""Read YAML 1.2 as plain data with line numbers, within limits on size, depth and aliases."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.nodes import ScalarNode

from hawkesflow.errors import InputError, warn_of
from hawkesflow.spec.document import MAX_DEPTH, Document, Place
from hawkesflow.spec.messages import Keys

MAX_BYTES = 1_000_000
MAX_VALUES = 50_000
_CORE = "tag:yaml.org,2002:"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_yaml(path: Path) -> Document:
    """The mapping in a YAML file."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read the spec {path}: {reason}. `hawkesflow examples` lists some."
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over 1 MB. Use `range` for long axes, and `table` for series.")
    node = _Builder(_decode(content, path), lambda line: f"{path}:{line}").build()
    if not isinstance(node.value, dict):
        raise InputError(
            f"{path}:{node.line}: a spec is a mapping with keys such as `time:` and `model:`. "
            "`hawkesflow examples` lists some to start from."
        )
    places = {keys: Place(f"{path}:{line}", path.parent) for keys, line in node.lines()}
    return Document(node.plain(), places, unicodedata.normalize("NFC", path.stem))


def read_value(text: str, label: str) -> Any:
    """One value written in YAML, as on a command line."""
    return _Builder(text, lambda _: label).build().plain()


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if b"\0" in content:
            raise InputError(f"{path}:{line}: this is not text. Save the spec as UTF-8.") from None
        warn_of([f"{path}:{line}: this is not UTF-8, so it is read as Windows-1252."])
        text = content.decode("cp1252", errors="replace")
    text = re.sub(r"\r{1,2}\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    # Text pasted from a web page or an email is often spaced with no-break spaces.
    return "\n".join(line.rstrip(" \t") for line in text.replace("\xa0", " ").split("\n"))


@dataclass
class _Node:
    """`size` and `height` count what aliases stand for, so limits hold before any is expanded."""

    value: Any
    line: int
    size: int = 1
    height: int = 0
    key_lines: dict[str, int] = field(default_factory=dict)

    def children(self) -> list[tuple[Any, "_Node"]]:
        if isinstance(self.value, dict):
            return list(self.value.items())
        return list(enumerate(self.value)) if isinstance(self.value, list) else []

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.children()}
        return [c.plain() for c in self.value] if isinstance(self.value, list) else self.value

    def lines(self, keys: Keys = (), line: int | None = None) -> Iterator[tuple[Keys, int]]:
        yield keys, line or self.line
        for key, child in self.children():
            yield from child.lines((*keys, key), self.key_lines.get(key))


class _Builder:
    """Builds values from the parser's events, so that no tag can name anything to run."""

    def __init__(self, text: str, label: Callable[[int], str]) -> None:
        self.text, self.label = text, label
        self.yaml = YAML(typ="safe", pure=True)
        self.events = self.yaml.parse(text)
        self.anchors: dict[str, _Node] = {}
        self.values = 0

    def build(self) -> _Node:
        root = None
        try:
            for event in self.events:
                if isinstance(event, events.NodeEvent):
                    node = self.node(event, 0)
                    if root is not None and node.value is not None:
                        raise self.error(node.line, "a file holds one spec. Remove the `---`.")
                    root = root or node
        except (YAMLError, AssertionError) as error:
            raise self.syntax_error(error) from None
        return root or _Node(None, 1)

    def node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(line, f"*{event.anchor} names no earlier, finished &anchor.")
            node = self.anchors[event.anchor]
            self.count(line, node.size, depth + node.height)
            return node
        self.count(line, 1, depth)
        if event.tag not in (None, f"{_CORE}str", f"{_CORE}float", f"{_CORE}int"):
            raise self.error(line, f"a spec is plain data. Remove the tag {event.tag}.")
        if isinstance(event, events.ScalarEvent):
            node = _Node(self.scalar(event, line), line)
        else:
            before = self.values
            is_list = isinstance(event, events.SequenceStartEvent)
            node = self.sequence(line, depth) if is_list else self.mapping(line, depth)
            node.size += self.values - before
            node.height = 1 + max((child.height for _, child in node.children()), default=0)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def scalar(self, event: Any, line: int) -> Any:
        tag = str(event.tag or self.yaml.resolver.resolve(ScalarNode, event.value, event.implicit))
        if tag.removeprefix(_CORE) not in ("int", "float", "bool", "null"):
            return event.value
        try:
            return self.yaml.constructor.construct_non_recursive_object(
                ScalarNode(tag, event.value, event.start_mark, event.end_mark)
            )
        except (ValueError, IndexError):
            raise self.error(line, f"{event.value[:40]!r} cannot be read as a number.") from None

    def sequence(self, line: int, depth: int) -> _Node:
        items = []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            items.append(self.node(event, depth + 1))
        return _Node(items, line)

    def mapping(self, line: int, depth: int) -> _Node:
        node, inherited = _Node({}, line), dict[str, _Node]()
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            at = event.start_mark.line + 1
            if not isinstance(event, events.ScalarEvent):
                raise self.error(at, "a key must be a plain word. Check the brackets.")
            key = event.value
            if key in node.key_lines:
                first = node.key_lines[key]
                raise self.error(at, f"{key!r} is given twice (also on line {first}). Keep one.")
            node.key_lines[key] = at
            value = self.node(next(self.events), depth + 1)
            if key != "<<":
                node.value[key] = value
                continue
            for parent in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(parent.value, dict):
                    raise self.error(at, "`<<` takes a mapping, as in `<<: *anchor`.")
                inherited = parent.value | inherited
        node.value = inherited | node.value
        return node

    def count(self, line: int, values: int, depth: int) -> None:
        self.values += values
        if depth > MAX_DEPTH:
            raise self.error(line, f"this is nested more than {MAX_DEPTH} deep. Flatten it.")
        if self.values > MAX_VALUES:
            raise self.error(
                line,
                f"the spec has over {MAX_VALUES:,} values, counting what aliases stand for. "
                "Use `range` for long axes, and `table` for series.",
            )

    def syntax_error(self, error: Exception) -> InputError:
        mark, begun = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
        line = (
            mark.line + 1 if mark else self.text.count("\n", 0, getattr(error, "position", 0)) + 1
        )
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        mend = "Check the indentation, brackets and quotes"
        if "\t" in "".join(self.text.split("\n")[line - 1 : line]):
            mend = "Use spaces instead of tabs"
        elif "'`'" in problem:
            mend = "Remove the ``` lines of Markdown, or put the text in quotes"
        elif "mapping values are not allowed" in problem:
            mend = "Check the indentation, and put text that has a colon in quotes"
        elif begun and begun.line + 1 < line:
            mend += f" from line {begun.line + 1} on"
        return self.error(line, f"this is not valid YAML ({problem}). {mend}.")

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.label(line)}: {problem}")
