"""From a file's bytes, or a DataFrame, to sheets. The content tells the format, not the name."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from hawkesflow.data.tables.cells import Row, as_text, visible
from hawkesflow.data.tables.delimited import decode, is_markup, read_text
from hawkesflow.data.tables.downloads import MAX_BYTES, check_size
from hawkesflow.data.tables.header import Sheets, Table
from hawkesflow.errors import InputError

_FORMATS = "CSV, JSON, Parquet, xlsx, xls or ods"
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_TYPED = {b"PAR1": ("Parquet", pd.read_parquet), b"ARROW1": ("Feather", pd.read_feather)}
_OTHER_ARCHIVE = rb"(?s)7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar"
_OTHER_FORMAT = rb"%PDF|\x89PNG|\x89HDF|\xff\xd8\xff|RDX\d\n|X\n\0|SQLite format"
_HIDDEN = r"/$|(^|/)(__MACOSX/|\.[^./]|~\$)"  # a Mac adds a hidden twin of each file
_ABOUT = r"(?i)(read.?me|licen[cs]e|meta.?dat|datapackage|schema|codebook|dictionary)[^/]*$"
_TABLE = r"(?i)\.([ct]sv|jsonl?|parquet|feather|xlsx?|ods|gz)$"


def read_sheets(
    content: bytes, name: str, wanted: Sequence[str], page: str | None, layers: int = 0
) -> Sheets:
    """The rows that are not blank, by sheet. A text file is one sheet with no name.

    `wanted` are names that the user expects in the file. They tell its code `page`, unless that is
    given. `layers` is the number of archives around it.
    """
    if layers > 3 or re.match(_OTHER_ARCHIVE, content):
        raise InputError(f"{name}: is an archive, but not a plain zip or gzip. Unpack it.")
    for mark, packer in _PACKED.items():
        if re.match(mark, content):
            with _or_else(f"{name}: is a damaged {packer.__name__} file. Get it again."):
                content = packer.open(io.BytesIO(content)).read(MAX_BYTES + 1)
            check_size(len(content), name)
            return read_sheets(content, name, wanted, page, layers + 1)
    for mark, (kind, read) in _TYPED.items():
        if content.startswith(mark):
            with _or_else(f"{name}: is a damaged {kind} file. Get it again."):
                frame = read(io.BytesIO(content))
            return {"": frame_sheet(frame)}
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zipped(content, name, wanted, page, layers)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(content, name)
    if re.match(_OTHER_FORMAT, content):
        raise InputError(f"{name}: is not a {_FORMATS} file. Save it as one of those.")
    if is_markup(content):
        raise InputError(f"{name}: is a web page or other XML. Save its table as {_FORMATS}.")
    with _or_else(f"{name}: is not in the encoding {page!r}. Give another, or leave it out."):
        text, page = (content.decode(page), page) if page else decode(content, wanted)
    text = visible(text)
    if not re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{"])', text):
        return {"": replace(read_text(text, name), encoding=page)}
    # In an archive, JSON with no records describes the other files.
    if not (sheets := _json_sheets(text, name)) and not layers:
        example = '[{"date": "2020-03-31", "cases": 5}]'
        raise InputError(f"{name}: is JSON, but holds no records. It needs a list like {example}.")
    return {key: replace(sheet, encoding=page) for key, sheet in sheets.items()}


@contextmanager
def _or_else(problem: str) -> Iterator[None]:
    """Each library fails in ways of its own on a damaged file, and Rust's panic is no Exception."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        raise InputError(f"{problem} ({str(error)[:100].strip()})") from None


@lru_cache(maxsize=2)  # A spec may name many sheets of one workbook.
def _workbook(content: bytes, name: str) -> Sheets:
    from python_calamine import CalamineWorkbook

    problem = "is not a workbook, is damaged, or has a password. Save it as xlsx or CSV."
    with _or_else(f"{name}: {problem}"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [book.get_sheet_by_name(title) for title in book.sheet_names]
        grids = [sheet.to_python(skip_empty_area=False) for sheet in sheets]
    found = {}
    for sheet, grid in zip(sheets, grids, strict=True):
        # A label in cells merged downwards holds for each of them.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
            for below in grid[top + 1 : bottom + 1]:
                below[left : left + 1] = grid[top][left : left + 1]
        rows = (Row(i, [*map(as_text, r)]) for i, r in enumerate(grid, 1) if r.count("") < len(r))
        found[sheet.name] = Table.of(name, [], [row for row in rows if any(row.cells)])
    return found


def _zipped(content: bytes, name: str, wanted: Sequence[str], page: Any, layers: int) -> Sheets:
    """A workbook's sheets, or an archive's files as if they were sheets."""
    with _or_else(f"{name}: is a damaged zip file or workbook. Get it again."):
        archive = zipfile.ZipFile(io.BytesIO(content))
    files = [each for each in archive.namelist() if not re.search(_HIDDEN, each)]
    if "[Content_Types].xml" in files or {"mimetype", "content.xml"} <= set(files):
        return _workbook(content, name)
    files = [each for each in files if not re.search(_ABOUT, each)] or files
    files = [each for each in files if re.search(_TABLE, each)] or files
    if not files:
        raise InputError(f"{name}: is a zip with no file in it. Get it again.")
    check_size(sum(archive.getinfo(each).file_size for each in files), f"{name}, unpacked")
    titles, sheets = [PurePosixPath(each).name for each in files], {}
    for file, title in zip(files, titles if len(set(titles)) == len(files) else files, strict=True):
        is_locked = archive.getinfo(file).flag_bits & 1
        cause = "has a password" if is_locked else "is damaged, or oddly compressed"
        with _or_else(f"{name}: {title} {cause}. Unpack it, or get it again."):
            inner = archive.read(file)
        found = read_sheets(inner, f"{name}[{title}]", wanted, page, layers + 1)
        for sheet, rows in found.items():
            both = title if len(found) == 1 else f"{title} {sheet}"
            sheets[(sheet or title) if len(files) == 1 else both] = rows
    return sheets


def frame_sheet(frame: pd.DataFrame) -> Table:
    """The names as line 0, and then the rows. An index that is not just row numbers is a column."""
    header = [
        " ".join(map(as_text, name)).strip() if isinstance(name, tuple) else as_text(name)
        for name in frame.columns
    ]
    columns = [column for _, column in frame.items()]
    is_matrix = len(frame) == len(header) and set(frame.index) == set(frame.columns)
    for index in map(frame.index.get_level_values, reversed(range(frame.index.nlevels))):
        # In JSON, pandas writes its dates as milliseconds.
        is_time = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        is_time |= any(re.fullmatch(r"\d{12,13}", str(first)) for first in index[:1])
        title = as_text(index.name or ("date" if is_time else "group" if is_matrix else ""))
        if (title or not pd.api.types.is_numeric_dtype(index)) and title not in header:
            header, columns = [title, *header], [index.to_series(), *columns]
    texts = np.full((len(frame) + 1, len(header) or 1), "", object)
    for i, column in enumerate(columns):
        try:
            codes, values = pd.factorize(column)
        except (TypeError, NotImplementedError):  # its cells are lists, or the like
            codes, values = pd.factorize(column.astype(object).map(str, na_action="ignore"))
        texts[0, i] = header[i]
        texts[1:, i] = np.array([*map(as_text, values.tolist()), ""], object)[codes]
    return Table("", [], np.arange(len(texts)), texts)


def _json_sheets(text: str, name: str) -> Sheets:
    """Each list of records in a JSON file, under its key. There may also be a record a line."""
    with suppress(RecursionError):
        return {key: frame_sheet(frame) for key, frame in _frames(_parsed(text, name), "")}
    return {}


def _parsed(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        with suppress(json.JSONDecodeError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        problem = f"is JSON that is damaged or cut short ({error.msg})"
        raise InputError(
            f"{name}:{error.lineno}: {problem}. Correct it, or get it again."
        ) from None


def _frames(node: Any, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if _is_list_of(node, dict):
        yield key, pd.json_normalize(node)
    elif _is_grid(node) and _is_list_of(node[0], str):
        yield key, pd.DataFrame(node[1:], columns=node[0])
    elif not isinstance(node, dict) or not node:
        return
    elif isinstance(node.get("data"), list) and isinstance(node.get("columns"), list):
        index = node.get("index")
        for _, frame in _frames([[*map(str, node["columns"])], *node["data"]], key):
            fits = isinstance(index, list) and len(index) == len(frame)
            yield key, frame.set_axis(index) if fits else frame
    elif _has_columns(list(node.values())):
        # The outer keys may be those of the rows: their dates, or their numbers.
        is_by_row = all(each[:1].isdigit() for each in node) and _is_list_of([*node.values()], dict)
        yield key, pd.DataFrame.from_dict(node, "index" if is_by_row else "columns")
    else:
        # A schema describes the records, in a list that looks like more of them.
        for inner in (each for each in node if each not in ("schema", "fields", "meta")):
            yield from _frames(node[inner], f"{key}.{inner}".lstrip("."))


def _is_list_of(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(each, kind) for each in node)


def _is_grid(node: Any) -> bool:
    return _is_list_of(node, list) and len(set(map(len, node))) == 1


def _has_columns(parts: list[Any]) -> bool:
    """Whether these are lists of equal length, or mappings with the same keys, of plain values."""
    if _is_list_of(parts, dict) and all(each.keys() == parts[0].keys() for each in parts):
        parts = [list(each.values()) for each in parts]
    return _is_grid(parts) and not any(isinstance(x, dict | list) for each in parts for x in each)
