"""From a text file's bytes to rows, whatever its encoding and separator."""

import csv
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from hawkesflow.data.tables.dates import is_date
from hawkesflow.data.tables.header import Table
from hawkesflow.errors import InputError

_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932)]
_CODE_PAGES += ["gb18030", "cp949", "cp950", "cp850", "mac_roman"]
_MARKUP = r"[\s\ufeff]*<(!doctype|!--|\?xml|(html|head|body|meta|title|script|div|table|h1|p|br)\b)"


def is_markup(content: bytes) -> bool:
    """Whether this is a web page or other XML."""
    return re.match(_MARKUP, decode(content[:2000])[0], re.IGNORECASE) is not None


def decode(content: bytes, wanted: Sequence[str] = ()) -> tuple[str, str]:
    """A file's text, and its code page if that is a guess. `wanted` names in it can tell that."""
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding, "strict" if "utf-8" in encoding else "replace"), ""
    except UnicodeDecodeError:
        western = content.removeprefix(b"\xef\xbb\xbf").decode("cp1252", errors="replace")
    # Digits and dates are the same in every code page, so only names are at stake.
    accented = [unicodedata.normalize("NFC", w).casefold() for w in wanted if not w.isascii()]
    for page in ["utf-8", *_CODE_PAGES] if accented else []:
        text = content.decode(page, errors="replace")
        if all(word in text.casefold() for word in accented):
            return text, ""
    if not re.search(r"[^\x00-\x7f]{3}", western):
        return western, "cp1252"
    from charset_normalizer import from_bytes

    # A few names are too little to go by, but Cyrillic shows in their capitals.
    cyrillic = content.decode("cp1251", errors="replace")
    upper, lower = "[\\u0410-\\u042f]", "[\\u0430-\\u044f]"
    if re.search(rf"\b{upper}{lower}{{3}}", cyrillic) and not re.search(lower + upper, cyrillic):
        return cyrillic, "cp1251"
    best = from_bytes(content, cp_isolation=[*_CODE_PAGES, "utf_16_le"]).best()
    return (str(best), best.encoding) if best else (western, "cp1252")


def read_text(text: str, name: str) -> Table:
    """The rows that are not blank."""
    text = text.replace("\r\n", "\n").replace("\r", "\n") + "\n\n"
    top = text[:1_000_000].split("\n", 2000)[:2000]
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        # The comma comes last, since it is also found inside numbers.
        separator = max("\t;|,", key=lambda each: _usual_width(top, each)[1])
        # In a single column of dates, spaces separate nothing.
        dated = [is_date(line) for line in top[:300] if re.search(r"\d", line)]
        if not _usual_width(top, separator)[1] and 2 * sum(dated) <= len(dated):
            separator, text = " ", re.sub(r"(?m)^[ #]+|(?<= ) +", "", text)
            top = text[:1_000_000].split("\n")
    if ' "' in text:
        text = re.sub(f'([{re.escape(separator)}\n]) +"', r'\1"', text)
    return _parsed(text, separator, _usual_width(top, separator)[0], name)


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _usual_width(lines: list[str], separator: str) -> tuple[int, int]:
    """The number of cells into which the separator cuts most of the first rows, and how many."""
    rows = (cells for cells in _rows(lines, separator) if any(map(str.strip, cells)))
    widths = Counter(len(cells) for cells in islice(rows, 300) if len(cells) > 1)
    return (*widths.most_common(1), (1, 0))[0]


def _parsed(text: str, separator: str, width: int, name: str) -> Table:
    """pyarrow reads the rows of the usual width by columns, and leaves the others to `csv`."""
    odd = []

    def set_aside(row: pa.csv.InvalidRow) -> str:
        odd.append(row)
        return "skip"

    titles, content = list(map(str, range(width))), text.encode()
    # In a single block, cells may hold line breaks and be of any length.
    found = read_csv(
        pa.py_buffer(content),
        ReadOptions(use_threads=False, block_size=len(content), column_names=titles),
        ParseOptions(delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside),
        ConvertOptions(column_types=dict.fromkeys(titles, "string")),
    )
    size, most = len(found) + len(odd), max([width, *(row.actual_columns for row in odd)])
    if size * most > 10 * len(text) + 10**7:
        raise InputError(f"{name}: a row has {most:,} cells, and most have {width}. Remove it.")
    texts, breaks = np.empty((size, most), object), np.zeros(size, int)
    regular = np.delete(np.arange(size), [row.number - 1 for row in odd])
    for i, column in enumerate(found.columns):
        breaks[regular] += pc.count_substring(column, "\n").to_numpy()
        # Equal cells become one string.
        coded = pc.utf8_trim_whitespace(column).combine_chunks().dictionary_encode()
        texts[regular, i] = np.asarray(coded.dictionary)[np.asarray(coded.indices)]
    for row in odd:
        cells = [cell.strip() for cell in next(_rows([row.text], separator))][:most]
        texts[row.number - 1, : len(cells)], breaks[row.number - 1] = cells, row.text.count("\n")
    lines = np.arange(size) + breaks.cumsum() - breaks + 1
    # An open quotation mark swallows whole rows, or the blank line that was added at the end.
    for i in np.flatnonzero(breaks).tolist():
        inner = [line for cell in texts[i] if cell for line in cell.split("\n")[1:3]]
        rows = [line for line in inner if line.count(separator) == max(width - 1, 1)]
        if i == size - 1 or sum(bool(re.search(r"\d", line)) for line in rows) > 1:
            problem = "a quotation mark is opened and not closed. Close or remove it."
            raise InputError(f"{name}:{lines[i]}: {problem}")
    return Table(name, [], lines, texts).only(texts.astype(bool).any(axis=1))
