"""A Panel component that draws a chart in the browser, as reports do."""

from __future__ import annotations

import json
from typing import Any, ClassVar
from urllib.parse import quote

import param
from panel.reactive import ReactiveHTML

from hawkesflow.views.plots.charts import Plot
from hawkesflow.views.rendering import browser

# Bokeh's server has the script, and Panel has loaded the BokehJS that it extends.
_DRAW = """
window.bokehApi ??= new Promise((resolve) => document.head.appendChild(Object.assign(
  document.createElement("script"), {src: "static/js/bokeh-api.min.js", onload: resolve})));
window.bokehApi.then(() => drawPlot(JSON.parse(decodeURIComponent(data.plot)), holder))
  .then((views) => { state.views = views; });
"""


class PlotPane(ReactiveHTML):
    """The plot is percent-encoded, since Panel cleans what looks like markup out of texts."""

    plot = param.String()

    _template = '<div id="holder" style="width: 100%; min-height: 300px"></div>'
    _scripts: ClassVar[dict[str, Any]] = {
        "render": browser.chart_script() + _DRAW,
        "remove": "state.views?.forEach((view) => view.remove());",
    }

    def __init__(self, plot: Plot) -> None:
        text = quote(json.dumps(browser.as_json(plot), separators=(",", ":")), safe='",:[]{} ')
        sheets = [browser.asset("charts.css")]
        super().__init__(plot=text, sizing_mode="stretch_width", stylesheets=sheets, margin=(8, 5))
