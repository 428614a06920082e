"""Noticing that a sum counts cases twice, since its areas or other parts overlap or nest."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from hawkesflow.data.tables.cells import fold
from hawkesflow.data.tables.dates import is_date
from hawkesflow.data.tables.header import listing

_TOTAL = r"\b((sub)?tota(l|le|al)s?|sum|summe|(ins)?gesamt|all|average|mean)\b|[合総总][計计]"
_WHOLE = fold(
    "(grand )?total(e|i|t|s|es)?|totaal|sum(me)?|(ins)?gesamt|zusammen|all( ages| sexes)?|persons|"
    "world(wide)?|global|overall|nation(al|wide)|both( sexes)?|alle|tous|todos|tutti|ensemble|"
    "ambos sexos|i alt|yhteensä|razem|ogółem|celkem|spolu|összesen|ukupno|toplam|jumlah|σύνολο|"
    "всего|итого|[ув]сього|общо|оба пола|全[国体]|[合総总]?[計计]|[総总]数|男女計|합계|전체"
)
_LEVELS = (  # kinds of area, from the largest down
    "overview|world|continent",
    "nation|national|country|pays|pais",
    "region|regional|regione|state|bundesland",
    "county|counties|district|departement|provincia|landkreis|utla|upper tier local authority",
    "municipality|commune|ward|ltla|lower tier local authority",
)
_MOST_LEVELS = 12


def names_a_total(label: str) -> bool:
    return re.search(_TOTAL, fold(label)) is not None


def is_total(label: str) -> bool:
    """Whether the label means the whole, and nothing else."""
    return re.fullmatch(_WHOLE, fold(label)) is not None


def total_of(parts: pd.DataFrame, *, surely: bool = False) -> str | None:
    """The column that is the total of the others, by its name or by its numbers."""
    totals = [each for each in parts if is_total(each) or (names_a_total(each) and not surely)]
    largest = parts[totals or parts.columns].sum().idxmax()
    rest = parts.sum(axis=1) - parts[largest]
    # Under a country there may be both regions and districts, which each add up to it.
    tiers = max(round(rest.sum() / max(parts[largest].sum(), 1e-300)), 1)
    adds_up = _agree(tiers * parts[largest], rest, 0.002 if surely or tiers > 1 else 0.03)
    is_named = totals and parts[largest].sum() >= parts.sum().max()
    return largest if is_named or (adds_up and tiers < 4 and parts.shape[1] > 2 * tiers) else None


def counted_twice(rows: pd.DataFrame, labels: pd.DataFrame, keys: list[str]) -> list[str]:
    """Warnings for a sum of `rows`. `keys` are the labels that tell a day's rows apart."""
    for title in labels if keys else ():
        if note := _levels(rows, labels, title, keys):
            return [note]
    notes = [_overlap(rows, labels[key]) for key in keys]
    if not any(notes) and len(keys) > 1:
        part = pd.Series(map("/".join, labels[keys].to_numpy()), index=rows.index)
        notes = [_subtotal(sums_by(rows, part), "/".join(keys))]
    return list(filter(None, notes))


def sums_by(rows: pd.DataFrame, label: pd.Series) -> pd.DataFrame:
    """A row a day, and a column for each value of the label."""
    return rows.value.groupby([rows.day, label]).sum().unstack(fill_value=0)


def _agree(one: pd.Series, other: pd.Series, share: float) -> bool:
    return bool((one - other).abs().sum() < share * other.abs().sum())


def _have_one_sum(rows: pd.DataFrame, level: pd.Series) -> bool:
    """Whether two levels, of different numbers of areas, come to the same day after day."""
    sums = sums_by(rows, level)
    areas = level.groupby([rows.day, level]).size().groupby(level=1).max()
    # Some cases have no known county, but on few days or among many pairs a near miss is chance.
    share = 0.03 if len(sums) >= 5 and len(areas) <= 6 else 0.002
    return any(
        areas[a] != areas[b] and _agree(sums[a], sums[b], share) for a, b in combinations(sums, 2)
    )


def _levels(rows: pd.DataFrame, labels: pd.DataFrame, title: str, keys: list[str]) -> str | None:
    """A warning if this column says of each row what kind of area it is about."""
    level = labels[title]
    kinds = list(level.unique())
    if not 2 <= len(kinds) <= _MOST_LEVELS or level.groupby(rows.day).nunique().max() < 2:
        return None
    names = [re.sub("^(hhs|nhs|who) ", "", fold(kind)) for kind in kinds]
    ranks = {words for words in _LEVELS for name in names if re.fullmatch(f"({words})s?", name)}
    areas = [labels[key] for key in keys if key != title]
    if len(ranks) < 2 and not _have_one_sum(rows, level) and not _share_areas(rows, level, areas):
        return None
    totals = rows.value.groupby(level).sum()
    fullest = level.value_counts()[totals.index[totals == totals.max()]].idxmin()
    each = listing((f"{kind or 'blank'} ({totals[kind]:,.10g})" for kind in kinds), _MOST_LEVELS)
    return (
        f"the rows seem to overlap or nest, so the sum counts cases more than once. Column "
        f"{title!r} tells them apart: {each}. Choose one, as with --where "
        f"'{title}={fullest}' (where: in a spec)."
    )


def _share_areas(rows: pd.DataFrame, level: pd.Series, areas: list[pd.Series]) -> bool:
    """Whether areas are listed under two levels with the same counts, as a unitary city is."""
    if not areas:
        return False
    listed = rows.value.groupby([rows.day, *areas]).agg(["size", "min", "max"])
    levels = level.groupby([rows.day, *areas]).nunique()
    twice = listed[(levels > 1) & (listed["max"] >= 5)]
    same = twice["min"][twice["min"] == twice["max"]]
    # Men and women have equal halves in many a made-up table.
    may_be_halves = re.search("sex|gender", fold(str(level.name))) and (levels > 1).all()
    return len(same) >= 0.9 * len(twice) and same.nunique() > 1 and not may_be_halves


def _overlap(rows: pd.DataFrame, label: pd.Series) -> str | None:
    """A warning if the parts are snapshots, include their total, or are codes within codes."""
    parts, key = sums_by(rows, label), str(label.name)
    given = parts.where(parts > 0)[(parts > 0).sum(axis=1) > 1]
    if all(map(is_date, parts)) and (given.min(axis=1) / given.max(axis=1)).median() > 0.5:
        return (
            f"column {key!r} seems to date snapshots of the same counts, which the sum counts "
            f"again. Give --reported {key!r} (reported: in a spec)."
        )
    if (largest := total_of(parts)) is not None:
        return (
            f"{key}={largest} looks like the total of other rows, so the sum counts them "
            f"again. Choose it with --where '{key}={largest}' (where: in a spec)."
        )
    within = sorted((c[:n], c) for c in parts for n in range(1, len(c)) if c[:n] in parts)
    if 2 * len(within) >= parts.shape[1] and _have_one_sum(rows, label.str.len()):
        return (
            f"{key}={within[0][1]} seems to lie within {key}={within[0][0]}, and others likewise, "
            "so the sum counts cases more than once. Choose areas of one level with --where "
            "(where: in a spec)."
        )
    return _subtotal(parts, key)


def _subtotal(parts: pd.DataFrame, key: str) -> str | None:
    """A warning if one of the largest parts is on every day the sum of some smaller ones."""
    order = parts.sum().sort_values(ascending=False).index[:300]
    table = parts[order].to_numpy(float)[:: len(parts) // 500 + 1]
    for i in range(min(len(order) - 2, 10)):
        whole, smaller = table[:, i], table[:, i + 1 :]
        # With few days or few cases, some parts would add up by chance.
        if len(np.unique(whole[whole >= 5])) < max(4, np.log2(len(order)) + 1):
            continue
        try:
            chosen = nnls(smaller, whole)[0].round()
        except RuntimeError:  # it did not converge, so there is no exact sum
            continue
        if chosen.max() == 1 and chosen.sum() > 1 and np.allclose(smaller @ chosen, whole):
            return (
                f"{key}={order[i]} is the sum of {listing(order[i + 1 :][chosen > 0], 4)}, so "
                "those are counted twice. Choose parts that do not overlap with --where "
                "(where: in a spec)."
            )
    return None
