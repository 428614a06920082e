"""Signs that a matrix is not what it seems: totals, per capita, transposed, or with no diagonal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hawkesflow.model.contacts import Setting
from hawkesflow.model.fields import Array
from hawkesflow.model.process import Model
from hawkesflow.spec.document import Document
from hawkesflow.spec.populations.regions_by_ages import SIDES
from hawkesflow.spec.unused_keys import value_at

# Italy's surveyed and synthetic matrices have gaps of 16% to 38% by setting, and 17% in all.
_FAR = 0.4
_NOTICEABLE = 0.15
# How much of the gap may be left in the transpose, for that to be the likelier way round.
# A single setting is noisier than the sum of them.
_LEFT_IN_ONE, _LEFT_IN_ALL = 0.6, 0.9
_MOST_CONTACTS, _FEWEST_CONTACTS = 1000, 0.02


def gaps(settings: Sequence[Setting], names: tuple[str, ...], sizes: Array) -> tuple[float, float]:
    """Σ|Tᵢⱼ − Tⱼᵢ| / Σ(Tᵢⱼ + Tⱼᵢ) for Tᵢⱼ = sizeᵢ · Cᵢⱼ, and the same with C transposed."""

    def gap(is_turned: bool) -> float:
        turned = [s.model_copy(update={"transpose": s.transpose != is_turned}) for s in settings]
        return _gap(as_given(turned, names, sizes), sizes)

    return gap(False), gap(True)


def people_of(model: Model) -> Array:
    """The size of each group."""
    return np.array(
        [group.population and group.population.size for group in model.members()], float
    )


def warn_of_doubtful_contacts(document: Document, model: Model) -> None:
    """At most once for each setting, or else once for their sum."""
    if model.contacts is None:
        return
    names, sizes, settings = tuple(model.groups or ()), people_of(model), [*model.contacts.values()]
    keys, is_only, said = ("model", "contacts"), len(settings) == 1, False
    places = [(*keys, name) if document.get((*keys, name)) else keys for name in model.contacts]
    written = [document.get(place) for place in places]
    for setting, place, given in zip(settings, places, written, strict=True):
        doubts = list(doubts_about([setting], names, sizes, [given], is_all=is_only))
        document.warn_at(place, doubts)
        said |= bool(doubts)
    if not said and not is_only:
        document.warn_at(keys, doubts_about(settings, names, sizes, written, is_all=True))


def doubts_about(
    settings: Sequence[Setting],
    names: tuple[str, ...],
    sizes: Array,
    written: Sequence[Any],
    *,
    is_all: bool,
) -> Iterator[str]:
    """An option that is `written` out as false says that the matrix is meant as it stands."""

    def is_open(option: str) -> bool:
        # A store's spec has every key of a setting, and was checked when it was first read.
        is_stored = all(each.model_fields_set >= {*Setting.model_fields} for each in settings)
        # The sides of regions by ages are checked by themselves.
        keys = [(option,), *((*within, side) for within in ((), ("matrix",)) for side in SIDES)]
        return not is_stored and all(value_at(w, key) is None for w in written for key in keys)

    matrix, are_shares = as_given(settings, names, sizes), all(each.shares for each in settings)
    most = matrix.sum(axis=1).max()
    are_totals = most > _MOST_CONTACTS and any("shares" not in s.model_fields_set for s in settings)
    # Two groups may well meet only each other.
    is_whole = are_shares or are_totals or (is_all and (len(names) > 2 or most < 1))
    if is_whole and most and not np.diag(matrix).any():
        if is_open("fill_diagonal"):
            yield (
                "its diagonal is 0, so every contact would go to another group. If the rows count "
                "only those who leave, as tables of commuters do, add `fill_diagonal: true`, and "
                "all others stay at home. If it is meant so, add `fill_diagonal: false`."
            )
        return
    if are_totals:
        yield (
            f"one person would have {most:,.0f} contacts a day. If these are totals, such as "
            "commuters, add `shares: true`. If they are meant so, add `shares: false`."
        )
        return
    if not are_shares and is_open("per_capita") and (sign := _per_capita(matrix, sizes, is_all)):
        yield (
            f"{sign}, as when each column is divided by its group's size. If so, add "
            "`per_capita: true`. If these are contacts a day, add `per_capita: false`."
        )
        return
    if all("transpose" in each.model_fields_set and not each.transpose for each in settings):
        return
    gap, turned = gaps(settings, names, sizes)
    is_turned = gap > _NOTICEABLE and turned < gap * (_LEFT_IN_ALL if is_all else _LEFT_IN_ONE)
    if not is_turned and (gap <= _FAR or all(each.reciprocal for each in settings)):
        return
    start = (
        f"the contacts are {gap:.0%} from reciprocal: i's contacts with j, over all its people, "
        f"differ from j's with i. Transposed they would be {turned:.0%}"
    )
    if not is_turned:
        mend = "Check the groups' order and sizes, or average the two with `reciprocal: true`."
    elif all(each.transpose for each in settings):
        mend = "`transpose: true` may be a mistake."
    else:
        mend = "The row must be the person. If it is the column, add `transpose: true`."
    keep = "" if any(s.transpose for s in settings) else " If all is right, add `transpose: false`."
    yield f"{start}{', which is nearer' * is_turned}. {mend}{keep}"


def _per_capita(matrix: Array, sizes: Array, is_all: bool) -> str:
    """What shows it, if anything. With equal sizes it would make no difference."""
    most, gap = matrix.sum(axis=1).max(), _gap(matrix, sizes)
    if not most or np.ptp(sizes) < 0.02 * sizes.max():
        return ""
    # One setting among others may be rare, so its entries must also fit better per capita.
    if most < _FEWEST_CONTACTS and (is_all or _gap(matrix * sizes, sizes) < gap / 2):
        return f"nobody would have over {most:.2g} contacts a day"
    # A symmetric matrix of round numbers is a first guess.
    is_measured = any(float(f"{entry:.2g}") != entry for entry in matrix[0])
    if gap > 0.02 and is_measured and np.allclose(matrix, matrix.T, rtol=0.01, atol=0):
        return "the matrix is symmetric, though the groups' sizes differ"
    return ""


def _gap(matrix: Array, sizes: Array) -> float:
    totals = sizes[:, None] * matrix
    return float(np.abs(totals - totals.T).sum() / max(2 * totals.sum(), 1e-300))


def as_given(settings: Sequence[Setting], names: tuple[str, ...], sizes: Array) -> Array:
    """The settings' sum, before any is made reciprocal."""
    from hawkesflow.engines.numerics.mixing import matrix_of

    plain = (each.model_copy(update={"reciprocal": False}) for each in settings)
    return sum((matrix_of(each, names, sizes) for each in plain), np.zeros((1, 1)))
