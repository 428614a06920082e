// Draw what browser.py describes. Words are HTML, so that they wrap on a narrow screen, and are
// only ever set as text. BokehJS draws the axes and the data.
window.drawPlot = (() => {
  const FONT = "system-ui, Helvetica, Arial, sans-serif";
  const INK = "#1f2933", AXIS = "#aab2bd", GRID = "#e8ebef";
  const DASHES = { solid: [], dashed: [6, 4], dotted: [2, 3] };
  const NARROW = 520;

  const numbers = (values) => values.map((value) => value ?? NaN);
  const plain = (text) => text.replace(/(\$|\\)(?=[$(\[])/g, "$1\u2060");
  const cut = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);
  const extent = (values) =>
    values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
  const numberText = (value) => (value === null ? "–" : digits.format(value));
  const dateText = new Intl.DateTimeFormat("en-GB", {
    weekday: "short", day: "numeric", month: "short", year: "numeric", timeZone: "UTC",
  }).format;
  const placeText = (chart, x) => chart.dated ? dateText(x)
    : chart.columns[x] ?? `${chart.x.replace(/^Day .*/, "Day")} ${numberText(x)}`.trim();

  function add(parent, tag, className, text = "") {
    return parent.appendChild(
      Object.assign(document.createElement(tag), { className, textContent: text }));
  }

  function heading(parent, { title, note }) {
    if (title) add(parent, "div", "chart-title", title);
    if (note) add(parent, "div", "chart-note", note);
  }

  // One entry a label. A click dims the renderers that have been entered under it by then.
  function legend(parent, marks, title) {
    const entries = new Map(), holder = add(parent, "div", "chart-legend");
    if (title) add(holder, "span", "", `${title}:`);
    // The data's entries come before those of the lines that they are read against.
    const isGuide = (mark) => mark.kind === "level" || mark.kind === "moment";
    for (const mark of marks.filter((each) => each.label).sort((a, b) => isGuide(a) - isGuide(b))) {
      if (!entries.has(mark.label)) {
        const button = add(holder, "button", "");
        const entry = { key: add(button, "span", "chart-key"), kinds: new Set(), renderers: [] };
        add(button, "span", "", mark.label);
        button.ariaPressed = true;
        button.addEventListener("click", () => {
          const muted = button.classList.toggle("muted");
          button.ariaPressed = !muted;
          entry.renderers.forEach((renderer) => { renderer.muted = muted; });
        });
        entries.set(mark.label, entry);
      }
      const { key, kinds } = entries.get(mark.label);
      if (!kinds.has(mark.kind)) {
        kinds.add(mark.kind);
        Object.assign(add(key, "i", mark.kind).style, { color: mark.colour, borderStyle: mark.dash });
      }
    }
    return entries;
  }

  function formatNumbers(axis, [low, high], isLog, isShort) {
    const top = Math.max(Math.abs(low), Math.abs(high));
    if (1e-4 < top && top < 1e12 && !(isLog && low < 1e-5)) {
      const format = isShort && top >= 1e4 ? "0.[00]a" : "0,0.[000000]";
      axis.formatter = new Bokeh.NumeralTickFormatter({ format });
    }
    // Over so few decades, Bokeh would leave most of a log axis without ticks.
    if (isLog && 4 * low <= high && high < 300 * low) {
      const first = Math.floor(Math.log10(low));
      const ticks = [0, 1, 2, 3].flatMap((k) => [1, 2, 5].map((m) => m * 10 ** (first + k)));
      axis.ticker = new Bokeh.FixedTicker({ ticks: ticks.filter((t) => low <= t && t <= high) });
    }
  }

  function nameTicks(axis, names, most, longest) {
    const step = Math.ceil(names.length / Math.max(most, 1));
    const ticks = [...names.keys()].filter((at) => at % step === 0);
    axis.ticker = new Bokeh.FixedTicker({ ticks });
    axis.major_label_overrides = new Map(ticks.map((at) => [at, plain(cut(names[at], longest))]));
    return ticks.reduce((sum, at) => sum + 8 * (Math.min(names[at].length, longest) + 1), 0);
  }

  function xRange(chart) {
    if (chart.cells) return extent(chart.cells.x);
    if (chart.rows.length) return [0, chart.reach];
    if (chart.columns.length) return [-0.5, chart.columns.length - 0.5];
    const places = chart.marks.filter((mark) => mark.kind !== "strip").flatMap((mark) => mark.x);
    const [low, high] = extent(places.filter((x) => x !== null));
    if (!(low < high)) return low === high ? [low - 1, low + 1] : [0, 1];
    const pad = chart.marks.some((mark) => mark.kind === "dots") ? 0.015 : 0;
    const factor = (high / low) ** pad, margin = (high - low) * pad;
    return chart.logX ? [low / factor, high * factor] : [low - margin, high + margin];
  }

  function frame(chart, width, isSmall) {
    const xs = xRange(chart), ys = chart.cells ? extent(chart.cells.y) : chart.limits;
    const isNarrow = width < NARROW, isFlat = !chart.cells && !chart.rows.length;
    const height = isFlat ? Math.min(chart.height - 50, Math.max(0.8 * width, 190)) : chart.height;
    // A finger that is dragged reads values or scrolls the page, and so cannot pan.
    const hasTools = !isNarrow && !matchMedia("(pointer: coarse)").matches;
    const figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_width", height: Math.round(height), title: null, min_border_right: 14,
      tools: hasTools ? "pan,box_zoom,wheel_zoom,reset,save" : "", outline_line_color: null,
      toolbar_location: hasTools ? "right" : null,
      x_range: xs, x_axis_type: chart.dated ? "datetime" : chart.logX ? "log" : "linear",
      y_range: ys, y_axis_type: chart.log ? "log" : "linear",
      x_axis_label: chart.dated ? "" : plain(chart.x),
      y_axis_label: isSmall && isFlat ? "" : plain(chart.y),
    });
    figure.toolbar.setv({ logo: null, autohide: true, active_scroll: null });
    for (const grid of figure.grids) {
      const visible = !chart.cells && (grid.dimension === 1 || chart.rows.length > 0);
      grid.setv({ visible, grid_line_color: GRID });
    }
    for (const axis of figure.axes) {
      axis.setv({
        axis_line_color: AXIS, major_tick_line_color: AXIS, minor_tick_line_color: null,
        axis_label_text_font: FONT, axis_label_text_font_style: "normal", axis_label_text_color: INK,
        axis_label_text_font_size: isNarrow ? "12px" : "13px",
        major_label_text_font: FONT, major_label_text_font_size: isNarrow ? "11px" : "12px",
      });
    }
    const [x] = figure.xaxes, [y] = figure.yaxes, longest = isNarrow ? 14 : 30;
    const [columns, rows] = chart.cells?.names ?? [chart.columns, chart.rows];
    x.ticker.desired_num_ticks = isNarrow ? 4 : 7;
    if (chart.dated) {
      const year = isNarrow ? "\n%Y" : " %Y";
      x.formatter = new Bokeh.DatetimeTickFormatter({
        hours: "%d %b %Hh", days: "%d %b" + year, months: "%b" + year,
      });
    } else if (!columns.length) {
      formatNumbers(x, xs, chart.logX, isNarrow);
    } else if (nameTicks(x, columns, (width - 120) / (columns.length > 40 ? 130 : 22), longest) > width - 140) {
      x.major_label_orientation = Math.PI / 3;
    }
    if (rows.length) nameTicks(y, rows, chart.cells ? (height - 110) / 15 : rows.length, longest);
    else formatNumbers(y, ys, chart.log, isNarrow);
    return figure;
  }

  function drawMark(figure, chart, mark) {
    const { kind, colour, alpha, size } = mark;
    const stroke = { line_color: colour, line_width: size, line_dash: DASHES[mark.dash] };
    // On a log axis a band runs down to the frame, and a line has a gap at zero.
    const clipped = (values) => !chart.log ? numbers(values) : numbers(values).map((value) =>
      kind === "band" ? Math.max(value, chart.limits[0]) : value > 0 ? value : NaN);
    const x = numbers(mark.x), y = clipped(mark.y);
    if (kind === "level" || kind === "moment") {
      const [dimension, location] = kind === "level" ? ["width", y[0]] : ["height", x[0]];
      figure.add_layout(new Bokeh.Span({ dimension, location, ...stroke }));
    } else if (kind === "strip") {
      figure.add_layout(new Bokeh.BoxAnnotation({
        left: x[0], right: x[1], fill_color: colour, fill_alpha: alpha, line_alpha: 0,
        level: "underlay",
      }));
    } else if (kind === "band") {
      const fill = { fill_color: colour, fill_alpha: alpha, muted_fill_alpha: 0.03 };
      return figure.varea({ x, y1: y, y2: clipped(mark.high), ...fill });
    } else {
      const along = (value) => placeText(chart, value);
      const period = (i) => mark.x.slice(i - (i % 3)).slice(0, 2).map(along).join(" until ");
      const tips = mark.x.map((at, i) => chart.rows.length
        ? [mark.names[i] ?? chart.rows[Math.round(mark.y[i])], numberText(at)]
        : mark.says ? [period(i), "–"] : [mark.names[i] ?? along(at), numberText(mark.y[i])]);
      const source = { place: tips.map((tip) => tip[0]), value: tips.map((tip) => tip[1]) };
      const common = { x, y, source, name: mark.says || mark.label || chart.title };
      return kind === "dots"
        ? figure.scatter({ ...common, size, fill_color: colour, fill_alpha: alpha, line_width: 0 })
        : figure.line({ ...common, ...stroke, line_alpha: alpha, line_cap: "butt" });
    }
  }

  function drawMarks(figure, chart, entries) {
    const renderers = [];
    for (const mark of chart.marks) {
      const renderer = drawMark(figure, chart, mark);
      if (renderer) entries.get(mark.label)?.renderers.push(renderer);
      if (["line", "dots", "lane"].includes(mark.kind)) renderers.push(renderer);
    }
    const tooltips = [["Curve", "$name"], ["At", "@place"], ["Value", "@value"]];
    figure.add_tools(new Bokeh.HoverTool({ renderers, tooltips, visible: false }));
  }

  function drawCells(figure, chart, width) {
    const { values, x, y, limits, log, names, texts, dark, label } = chart.cells;
    const count = x.length - 1, isNarrow = width < NARROW;
    const column = values.map((_, at) => at % count);
    const row = values.map((_, at) => Math.floor(at / count));
    const mapper = new (log ? Bokeh.LogColorMapper : Bokeh.LinearColorMapper)({
      palette: Bokeh.Palettes.Viridis256, low: limits[0], high: limits[1], nan_color: GRID,
    });
    const place = (edges, labels, at) => labels?.[at] ?? numberText((edges[at] + edges[at + 1]) / 2);
    const colour = { field: "value", transform: mapper };
    const renderer = figure.quad({
      left: column.map((at) => x[at]), right: column.map((at) => x[at + 1]),
      bottom: row.map((at) => y[at]), top: row.map((at) => y[at + 1]),
      fill_color: colour, line_color: colour, line_width: 0.6,
      source: {
        value: values.map((value) => (log && !(value > 0) ? NaN : value ?? NaN)),
        text: values.map(numberText),
        across: column.map((at) => place(x, names?.[0], at)),
        up: row.map((at) => place(y, names?.[1], at)),
      },
    });
    const tooltips = [[chart.x, "@across"], [chart.y, "@up"], ["Value", "@text"]];
    figure.add_tools(new Bokeh.HoverTool({ renderers: [renderer], tooltips, visible: false }));
    const longest = Math.max(...texts.map((text) => text.length));
    if (texts.length && count * (6.2 * longest + 6) < width - (isNarrow ? 90 : 220)) {
      figure.text({
        x: column, y: row, text: texts, text_color: dark.map((is) => (is ? "white" : "black")),
        text_align: "center", text_baseline: "middle", text_font: FONT,
        text_font_size: isNarrow ? "10px" : "12px",
      });
    }
    const bar = new Bokeh.ColorBar({
      color_mapper: mapper, title: plain(label), title_text_font: FONT, title_standoff: 6,
      title_text_font_style: "normal", major_tick_line_color: null, major_label_text_font: FONT,
      ticker: log ? new Bokeh.LogTicker() : new Bokeh.BasicTicker({ desired_num_ticks: 4 }),
      [isNarrow ? "height" : "width"]: 12,
    });
    formatNumbers(bar, limits, log, isNarrow);
    figure.add_layout(bar, isNarrow ? "below" : "right");
  }

  return async function drawPlot(plot, holder) {
    const isGrid = plot.columns > 1;
    for (const chart of plot.charts) {
      chart.marks.forEach((mark) => { mark.x = chart.places[mark.x]; });
    }
    heading(holder, plot);
    if (isGrid && !plot.charts[0].cells) add(holder, "div", "chart-note", plot.charts[0].y);
    const marks = plot.charts.flatMap((chart) => chart.marks);
    const shared = isGrid && legend(holder, marks, plot.charts[0].key);
    const grid = add(holder, "div", isGrid ? "chart-grid" : "");
    const boxes = plot.charts.map(() => add(grid, "div", "chart"));
    const views = [];
    for (const [at, chart] of plot.charts.entries()) {
      heading(boxes[at], chart);
      const entries = shared || legend(boxes[at], chart.marks, chart.key);
      const width = boxes[at].clientWidth || window.innerWidth;
      const figure = frame(chart, width, isGrid);
      if (chart.cells) drawCells(figure, chart, width);
      else drawMarks(figure, chart, entries);
      const area = add(boxes[at], "div", "chart-area");
      const words = { add, numberText, placeText: (x) => placeText(chart, x) };
      const listen = addReadout(area, chart, figure, words);
      views.push(Bokeh.Plotting.show(figure, area).then((view) => (listen(view), view)));
    }
    const drawn = await Promise.all(views);
    holder.classList.add("drawn");
    return drawn;
  };
})();
