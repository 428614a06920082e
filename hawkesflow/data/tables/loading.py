"""Loading a table from a file, a URL or a DataFrame, before any of its rows are chosen."""

import re
from collections.abc import Sequence

import pandas as pd

from hawkesflow.data.tables.downloads import fetch, public_name
from hawkesflow.data.tables.formats import frame_sheet, read_sheets
from hawkesflow.data.tables.header import Sheets, Table, find_table, named_sheet
from hawkesflow.data.tables.options import FileOrFrame, Source, unused
from hawkesflow.data.tables.timeline import time_columns, with_time_titles
from hawkesflow.text import is_url


def name_of(path: FileOrFrame | Table) -> str:
    """What messages and stores call a table."""
    if isinstance(path, Table):
        return path.name
    return "DataFrame" if isinstance(path, pd.DataFrame) else public_name(path)


def load_table(source: Source, names: Sequence[str] = (), *, dated: bool = True) -> Table:
    """The table with all of its rows. `names`, and those in `source`, help find and decode it."""
    if isinstance(source.path, Table):
        return source.path
    path, name = source.path, name_of(source.path)
    is_remote = not isinstance(path, pd.DataFrame) and is_url(path)

    def find(sheets: Sheets) -> Table:
        sheets = named_sheet(sheets, name, source.sheet)
        column = source.date if source.count_rows else source.column
        return find_table(sheets, name, column, line_list=source.count_rows, dated=dated)

    def parse(content: bytes) -> Table:
        wanted = [source.column or "", source.date or "", *map(str, source.where), *names]
        wanted += re.findall(r"\w+", str(list(source.where.values())))
        table = find(read_sheets(content, name, wanted, source.encoding))
        # A server's few words of excuse can pass for a table, but not for one that tells the time.
        if is_remote and dated and not table.wide:
            table.index(source.date) if source.date else time_columns(with_time_titles(table))
        return table

    if isinstance(path, pd.DataFrame):
        table = find({"": frame_sheet(path)})
    else:
        table = fetch(path, parse, refresh=source.refresh)
    if source.refresh and not is_remote:
        table.notes += (unused("refresh", "nothing is downloaded"),)
    if source.count_rows and source.decimal:
        table.notes += (unused("decimal", "rows are counted"),)
    if source.encoding:
        table.notes += (unused("encoding", "the table is no text file"),) * (not table.encoding)
        table.encoding = ""
    return table
