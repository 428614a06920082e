"""A result's warnings, for a reader who cannot mend them and needs to know what they mean."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from hawkesflow.text import capital, counted
from hawkesflow.views.brief.page import shortened
from hawkesflow.views.phrases import listed

_MOST, _MOST_NAMES, _MOST_LETTERS = 5, 3, 240
# By what a warning says, the gravest first. One that is not here is shown as it is, after the
# grave ones.
_GRAVE = {
    "outgrow any real place": "the size of the population was not given, so nothing slows the "
    "epidemic here, and the later numbers may be impossibly high",
    "nobody susceptible": "the counts are nearly too high for the population that was given, so "
    "the epidemic may slow too soon here",
    "data are (too )?thin": "there are few data, so these numbers rest more on assumptions than on "
    "what was counted",
    "small beside their noise": "the last weeks' values are very small, so these numbers rest more "
    "on assumptions than on what was reported",
    "running total": "a column may be a running total and not what it was taken for, which would "
    "make these numbers wrong",
    "every group has the whole capacity": "each region was given the whole capacity, so its own "
    "beds may fill much sooner",
    "every group has the whole population": "each region was given the whole population, so its "
    "later numbers may be too high",
    "taken as days without a report": "the last days have no reports. If they truly had no cases, "
    "these numbers are too high",
    "drop to 0 after": "the counts drop to zero. If that is because reporting ended, these numbers "
    "are too low",
    "may be too low": "the last days' counts look incomplete, so these numbers may be too low",
    "needs a mean stay": "the admissions and the beds in use do not fit each other well, so the "
    "beds are less sure than they look",
    "needs .* for each infection": "the data need more infections than were assumed, so immunity "
    "may slow the epidemic sooner than it does here",
    "days older than|end before the others|the data end on": "some of the data are out of date, "
    "and the time since then is projected",
    "a cut shows in the counts at once": "the time from infection to report was not given, so "
    "a cut shows here sooner than it really would",
    "a count covers": "each count covers several weeks, so a recent change would not show",
}
_SLIGHT = {
    "R leaps": "the counts jump at some point, more likely from a change in reporting or from "
    "imported cases than from spread",
    "may be a holiday": "the last week is far lower than those before it, which may be a holiday "
    "or a true fall",
    "set aside": "some recent counts looked wrong or incomplete, such as backlogs and corrections, "
    "and were left out",
    "dates are taken as": "each value covers a week or more, so the dates are less sure",
    "no value for": "some days have no count, and were not taken as zero",
}
# How a file was read is no news to somebody who never sees it.
_OF_READING = "is not used|Each is dated by the last day"


def in_plain_words(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """The warnings are by group. Each is said once, with its groups unless it is about all."""
    groups: dict[tuple[float, str], dict[str, None]] = defaultdict(dict)
    for group, notes in warnings.items():
        for note in (each for each in notes if not re.search(_OF_READING, each)):
            groups[_plain(note)][shortened(group)] = None
    found = [
        f"In {few(list(some))}, {text}." if len(some) < len(warnings) else f"{capital(text)}."
        for (_, text), some in sorted(groups.items(), key=lambda pair: pair[0][0])
    ]
    found = [each.replace("?.", "?") for each in found]
    if len(found) > _MOST:
        found[_MOST - 1 :] = [f"The full report has {len(found) - _MOST + 1} more cautions."]
    return found


def _plain(note: str) -> tuple[float, str]:
    for rank, (pattern, words) in enumerate((_GRAVE | _SLIGHT).items()):
        if re.search(pattern, note):
            return rank, words
    return len(_GRAVE) - 0.5, shortened(note, _MOST_LETTERS).rstrip(".")


def few(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return listed([*names[:_MOST_NAMES], counted(more, "other")] if more > 1 else names)
