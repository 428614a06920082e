"""The files that a hub holds: its models' forecasts, and what came."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from hawkesflow.data.hubs.config import MISSING, Hub, cell_text, read_json
from hawkesflow.errors import InputError

FORMATS = ("csv", "parquet", "arrow")
OUTPUT_COLUMNS = ["output_type", "output_type_id", "value"]
_TARGET_DATA = {"oracle-output": "oracle_value", "time-series": "observation"}
_DATES = ("target_end_date", "target_date", "date")


def read_table(path: Path) -> pd.DataFrame:
    """Every cell as text, so that the location 06 stays 06, and formats can be compared."""
    try:
        if path.suffix == ".csv":
            return pd.read_csv(path, dtype=object, na_filter=False).replace("", MISSING)
        table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_feather(path)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {str(error).strip()}") from None
    return pd.DataFrame({name: _as_text(column) for name, column in table.items()}, dtype=object)


def _as_text(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column)
    return pd.Series([*map(cell_text, values.tolist()), MISSING], dtype=object).values[codes]


def model_files(hub: Hub) -> dict[str, dict[str, Path]]:
    """By model, and by the name of the round."""
    found: dict[str, dict[str, Path]] = {}
    for path in sorted(hub.output.glob("*/*")):
        name, model, _ = path.name.rpartition(f"-{path.parent.name}.")
        if model and path.suffix[1:] in FORMATS:
            found.setdefault(path.parent.name, {})[name] = path
    return found


def target_data(hub: Hub) -> list[tuple[Path, pd.DataFrame]]:
    """Each table of what came, with the columns `date` and `came`. Later versions come last."""
    own_date = read_json(hub.folder / "hub-config" / "target-data.json").get("date_col")
    found = []
    for name, value in _TARGET_DATA.items():
        root = hub.folder / "target-data" / name
        paths = [*root.parent.glob(f"{name}.*"), *sorted(root.rglob("*.*"))]
        parts = [_with_partitions(each) for each in paths if each.suffix[1:] in FORMATS]
        if not parts:
            continue
        table = pd.concat(parts, ignore_index=True)
        date = next((each for each in (own_date, *_DATES) if each in table), None)
        if date is None or value not in table:
            lacking = value if date else "target_end_date"
            raise InputError(f"{root} has no column {lacking}. Update the hub's clone.")
        if "output_type" in table:
            # The others hold 0 or 1, for whether a category came.
            table = table[~table["output_type"].isin(["pmf", "cdf"])]
        if "as_of" in table:
            table = table.sort_values("as_of", kind="stable")
        came = pd.to_numeric(table[value], errors="coerce")
        found.append((root, table.assign(date=table[date].str[:10], came=came)))
    return found


def _with_partitions(path: Path) -> pd.DataFrame:
    """A folder named `as_of=2031-01-04` stands for a column."""
    pairs = (part.split("=", 1) for part in path.parent.parts[-4:] if "=" in part)
    return read_table(path).assign(**{key: unquote(value) for key, value in pairs})


def having(table: pd.DataFrame, values: Mapping[str, str]) -> pd.Series:
    """Which rows have all these values."""
    holds = pd.Series(True, table.index)
    for name, value in values.items():
        holds &= table[name] == value
    return holds
