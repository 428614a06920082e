"""What a line list does not determine, or says against the model, put into words."""

from collections.abc import Iterator

import numpy as np

from hawkesflow.data.case_list import NOT_KNOWN, CaseList
from hawkesflow.engines.outbreaks.ending import share_done
from hawkesflow.engines.outbreaks.likelihood import DISPERSION, MEAN, R_AFTER, R
from hawkesflow.engines.outbreaks.posterior import PRIORS, OutbreakDraws
from hawkesflow.inference.outbreak.results import known_intervals
from hawkesflow.spec.sections.outbreak import Outbreak
from hawkesflow.spec.sections.time import Time
from hawkesflow.text import counted

_HANDFUL = 10
_FEWEST_DRAWS = 30
_WORDS = {R: "R", DISPERSION: "k", R_AFTER: "R after the change"}


def of(cases: CaseList, draws: OutbreakDraws, settings: Outbreak, time: Time) -> Iterator[str]:
    yield from (f"{cases.name}: {note}" for note in cases.notes)
    yield from _on_the_end(cases, draws, settings, time)
    yield from _on_the_priors(cases, draws, settings)
    yield from _on_the_links(cases, draws, settings)
    if draws.worth < _FEWEST_DRAWS:
        yield (
            f"the draws are worth only {draws.worth:.0f} independent ones, so the intervals are "
            "rough. Compare another --seed."
        )


def _on_the_end(
    cases: CaseList, draws: OutbreakDraws, settings: Outbreak, time: Time
) -> Iterator[str]:
    if settings.end is None:
        yield (
            f"the list is taken to end on its last date, {time.shown(draws.end)}. If later days "
            "had no cases, say so with --end (end)."
        )
    delays = (cases.reported - cases.onset)[~np.isnan(cases.reported - cases.onset)]
    wait = np.ceil(np.quantile(delays, 0.9)) if len(delays) else 0
    if wait > 0 and np.nanmax(cases.reported) > draws.end - wait:
        yield (
            f"reports took up to {wait:.0f} days after onset (in 9 of 10 cases), so cases since "
            f"{time.shown(draws.end - wait)} may be lacking yet. R is then too low. Wait that much "
            "longer before calling it over."
        )
    if (lost := np.isnan(cases.onset) & np.isnan(cases.reported)).any():
        yield (
            f"there is no date for {cases.named(lost)}, so the day of onset is estimated from the "
            "others. If there are dates of report, name them with --reported."
        )


def _on_the_priors(cases: CaseList, draws: OutbreakDraws, settings: Outbreak) -> Iterator[str]:
    widths = np.log(draws.values).std(axis=0) / PRIORS[:, 1]
    free = [R, DISPERSION, *[R_AFTER] * (settings.change is not None)]
    if len(cases.ids) < _HANDFUL:
        yield (
            f"with {counted(len(cases.ids), 'case')}, the prior decides R and k, and so the day on "
            "which it is over. It has R from 0.19 to 5.2 and k from 0.04 to 5.9, each with 90%."
        )
    elif vague := [_WORDS[at] for at in free if widths[at] > 0.6]:
        yield f"the list says little of {' and '.join(vague)}: the prior decides much of the range."
    pairs = int((known_intervals(cases) >= 0).sum())
    if pairs < _HANDFUL and None in (settings.mean, settings.sd):
        yield (
            f"the serial interval rests on {counted(pairs, 'pair')} and on its prior. If it is "
            "known from elsewhere, give --mean and --sd."
        )


def _on_the_links(cases: CaseList, draws: OutbreakDraws, settings: Outbreak) -> Iterator[str]:
    intervals, medians = known_intervals(cases), np.median(draws.values, axis=0)
    if (is_early := intervals < 0).any():
        yield (
            f"the onset is before the infector's in {cases.named(is_early)}. Such links count "
            "towards R and k, but the serial interval describes only the others."
        )
    if (is_late := share_done(medians, intervals - 1) > 1 - 1e-5).any():
        given = settings.mean is not None or settings.sd is not None
        yield (
            f"the onset is far longer after the infector's than the serial interval allows in "
            f"{cases.named(is_late)}. Check those dates{', and --mean and --sd' * given}."
        )
    # The first cases have nobody before them, and need no word.
    is_later = np.median(draws.onset, axis=0) > np.median(draws.onset.min(axis=1)) + medians[MEAN]
    is_stray = (cases.infector == NOT_KNOWN) & ((draws.infector < 0).mean(axis=0) > 0.5) & is_later
    if is_stray.any():
        yield (
            f"nobody on the list is likely to have infected {cases.named(is_stray)}: taken as "
            "imported. If cases are being missed, the outbreak may be less over than it seems."
        )
