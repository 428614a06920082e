"""Keep the widgets' settings in the page's address, so that a view can be reloaded and sent on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import param


class AddressPart(NamedTuple):
    """A widget, and the word for each of its values. One with no words holds a number.

    The words are the store's own values and not positions, which change when a sweep is extended.
    """

    widget: Any
    words: Mapping[Any, str] | None = None

    def text(self) -> str:
        value = self.widget.value
        if self.words is None:
            return "" if value is None else f"{value:.10g}"
        values = value if isinstance(value, list) else [value]
        return ",".join(self.words.get(each, str(each)) for each in values)

    def set(self, text: str) -> None:
        """Raises KeyError or ValueError for a text that is none of the widget's."""
        widget, values = self.widget, {word: each for each, word in (self.words or {}).items()}
        if self.words is None:
            widget.value = float(text) if text else None
        elif isinstance(widget.value, list):
            widget.value = [values[word] for word in text.split(",") if word]
        else:
            widget.value = values[text]
        # A slider tells of a move only if it ends elsewhere than the last.
        if "value_throttled" in widget.param:
            with param.edit_constant(widget):
                widget.value_throttled = widget.value


def restore(settings: Mapping[str, AddressPart], address: Mapping[str, str]) -> Iterator[str]:
    """Set the widgets, and tell of each part of the address that cannot be followed."""
    for key, text in address.items():
        try:
            settings[key].set(text)
        except (KeyError, ValueError):
            yield f"The address asks for {key}={text}, which this store does not offer."
