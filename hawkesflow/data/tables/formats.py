"""From a file's bytes to sheets of rows. Its content tells its format, whatever its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

import pandas as pd

from hawkesflow.data.tables.cells import Row, as_text, visible
from hawkesflow.data.tables.delimited import decode, is_markup, read_text
from hawkesflow.data.tables.downloads import MAX_BYTES, check_size
from hawkesflow.data.tables.header import Sheets, Table
from hawkesflow.data.tables.records import frame_sheet, json_sheets
from hawkesflow.errors import InputError

_FORMATS = "CSV, JSON, Parquet, xlsx, xls or ods"
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_TYPED = {b"PAR1": ("Parquet", pd.read_parquet), b"ARROW1": ("Feather", pd.read_feather)}
_OTHER_ARCHIVE = rb"(?s)7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar"
_OTHER_FORMAT = rb"%PDF|\x89PNG|\x89HDF|\xff\xd8\xff|RDX\d\n|X\n\0|SQLite format"
_HIDDEN = r"/$|(^|/)(__MACOSX/|\.[^./]|~\$)"  # a Mac adds a hidden twin of each file
_ABOUT = r"(?i)(read.?me|licen[cs]e|meta.?dat|datapackage|schema|codebook|dictionary)[^/]*$"
_TABLE = r"(?i)\.([ct]sv|jsonl?|parquet|feather|xlsx?|ods|gz)$"


def read_sheets(content: bytes, name: str, wanted: Sequence[str] = (), layers: int = 0) -> Sheets:
    """The rows that are not blank, by sheet. A text file is one sheet with no name.

    `wanted` are names that the user expects in the file. They tell its code page. `layers` is the
    number of archives around it.
    """
    if layers > 3 or re.match(_OTHER_ARCHIVE, content):
        raise InputError(f"{name}: is an archive, but not a plain zip or gzip. Unpack it.")
    for mark, packer in _PACKED.items():
        if re.match(mark, content):
            with _or_else(f"{name}: is a damaged {packer.__name__} file. Get it again."):
                content = packer.open(io.BytesIO(content)).read(MAX_BYTES + 1)
            check_size(len(content), name)
            return read_sheets(content, name, wanted, layers + 1)
    for mark, (kind, read) in _TYPED.items():
        if content.startswith(mark):
            with _or_else(f"{name}: is a damaged {kind} file. Get it again."):
                frame = read(io.BytesIO(content))
            return {"": frame_sheet(frame)}
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zipped(content, name, wanted, layers)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(content, name)
    if re.match(_OTHER_FORMAT, content):
        raise InputError(f"{name}: is not a {_FORMATS} file. Save it as one of those.")
    if is_markup(content):
        raise InputError(f"{name}: is a web page or other XML. Save its table as {_FORMATS}.")
    text = visible(decode(content, wanted))
    if not re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{"])', text):
        return {"": read_text(text, name)}
    # In an archive, JSON with no records describes the other files.
    if not (sheets := json_sheets(text, name)) and not layers:
        example = '[{"date": "2020-03-31", "cases": 5}]'
        raise InputError(f"{name}: is JSON, but holds no records. It needs a list like {example}.")
    return sheets


@contextmanager
def _or_else(problem: str) -> Iterator[None]:
    """Each library fails in ways of its own on a damaged file, and Rust's panic is no Exception."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        raise InputError(f"{problem} ({str(error)[:100].strip()})") from None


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


def _zipped(content: bytes, name: str, wanted: Sequence[str], layers: int) -> Sheets:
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
        found = read_sheets(inner, f"{name}[{title}]", wanted, layers + 1)
        for sheet, rows in found.items():
            both = title if len(found) == 1 else f"{title} {sheet}"
            sheets[(sheet or title) if len(files) == 1 else both] = rows
    return sheets
