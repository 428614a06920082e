"""R from the forecast's smoother, which follows it up to the last day."""

import numpy as np

from hawkesflow.data.counts import on_days
from hawkesflow.inference.forecast.epidemics import draw_epidemics
from hawkesflow.inference.forecast.records import GivenDisease, KnownSeries
from hawkesflow.inference.forecast.results import quantiles
from hawkesflow.inference.forecast.smoothing.delays import offspring_by_lag
from hawkesflow.inference.rt.notes import Findings
from hawkesflow.inference.rt.renewal import FEW_CASES, Cases, Estimate
from hawkesflow.model.outcomes import Outcome
from hawkesflow.model.shapes import GammaShape, TableShape
from hawkesflow.spec.sections.forecast import DRAWS, Forecast
from hawkesflow.spec.sections.rt import Rt
from hawkesflow.store.variables.registry import VARIABLES


def smooth_rt(series: KnownSeries, settings: Rt) -> Findings:
    """Estimates on the days of the data."""
    if settings.lags is None:
        kernel: GammaShape | TableShape = GammaShape(mean=settings.mean, sd=settings.sd)
    else:
        # Each lag's weight holds for the day around it, which for lag 0 is half a day.
        points = [(max(lag - 0.5, 0), w * (1 + (lag == 0))) for lag, w in enumerate(settings.lags)]
        kernel = TableShape.model_validate({"points": points, "interpolation": "step"})
    # A forecast's own defaults give its very draws.
    usual, counts = Forecast.model_validate({}), series.counts
    disease = GivenDisease(kernel, {"cases": Outcome.model_validate({})})
    draws = draw_epidemics({"cases": series}, disease, 7 * usual.weeks, DRAWS, usual.seed)
    days, cases, filled = counts.daily()
    tail = (1 - settings.level) / 2
    rt, low, high = quantiles(draws.rt, np.array([0.5, tail, 1 - tail])).astype(np.float32)
    values = {"rt": rt, "rt_sd": draws.rt.std(axis=0), "rt_low": low, "rt_high": high}
    flags = dict.fromkeys(VARIABLES["rt_flag"].flags, np.zeros(len(days), bool))
    fortnight = np.convolve(cases, np.ones(15))[7:-7]
    flags |= {"few_cases": fortnight < FEW_CASES, "filled": filled}
    placed = {name: on_days(days, draws.days, each) for name, each in values.items()}
    none = np.zeros(len(days))
    read, estimate = Cases(cases, none, filled, none > 0), Estimate(placed, flags, fortnight)
    return Findings(
        counts, settings, offspring_by_lag(kernel), days, read, estimate, draws.cautions
    )
