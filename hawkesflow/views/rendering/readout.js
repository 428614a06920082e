// Read a chart without a mouse. A tap, a sideways drag or the arrow keys move a cursor, and the
// values under it are written below the chart, where a screen reader hears them too.
window.addReadout = (() => {
  const MOST_ROWS = 24, DRAG = 8;
  const HINT = "The arrow keys read this chart's values.";
  const MOVES = {
    ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1],
    PageDown: [7, 0], PageUp: [-7, 0], Home: [-Infinity, 0], End: [Infinity, 0],
  };

  const middles = (edges) => edges.slice(1).map((edge, at) => (edges[at] + edge) / 2);
  const nearest = (stops, distance) =>
    stops.reduce((best, stop, at) => (distance(stop) < distance(stops[best]) ? at : best), 0);

  // A reader has the stops along x and y, and gives a heading and rows of [colour, text] for a pair.
  function cellReader({ cells, x, y }, { numberText }) {
    const xs = middles(cells.x), ys = middles(cells.y);
    const name = (axis, stops, at) => cells.names?.[axis][at] ?? numberText(stops[at]);
    const read = (column, row) => [
      `${x}: ${name(0, xs, column)}; ${y}: ${name(1, ys, row)}`,
      [["", `${cells.label}: ${numberText(cells.values[row * xs.length + column])}`]],
    ];
    return { xs, ys, read };
  }

  function valueText(name, value, ranges, numberText) {
    const spans = ranges.map((ends) => ends.map(numberText).join(" to ")).join("; darker, ");
    const text = value === null ? spans : numberText(value) + (spans && ` (${spans})`);
    return text && (name ? `${name}: ${text}` : text);
  }

  function rowReader({ marks, rows }, { numberText }) {
    const read = (_, row) => [rows[row], marks.flatMap((mark, owner) => {
      if (mark.kind !== "dots") return [];
      const at = mark.y.findIndex((y) => Math.round(y) === row);
      const bars = marks.filter((bar) => bar.owner === owner && bar !== mark);
      const ranges = bars.map((bar) => bar.x.slice(3 * at, 3 * at + 2));
      return at < 0 ? [] : [[mark.colour, valueText(mark.label, mark.x[at], ranges, numberText) || "–"]];
    })];
    return { xs: [], ys: [...rows.keys()], read };
  }

  function curveReader({ marks }, { numberText, placeText }) {
    const series = marks.filter((mark, at) =>
      mark.owner === at && ["line", "dots", "band"].includes(mark.kind));
    const known = series.flatMap((mark) => mark.x.filter((x, at) => x !== null && mark.y[at] !== null));
    const xs = [...new Set(known)].sort((a, b) => a - b);

    const values = (x) => series.flatMap((mark) => mark.x.flatMap((place, at) => {
      if (place !== x) return [];
      const ranges = marks.filter((band) => band.kind === "band" && band.owner === mark.owner)
        .map((band) => [band, band.x.indexOf(x)]).filter(([, there]) => there >= 0)
        .map(([band, there]) => [band.y[there], band.high[there]]);
      const name = [mark.names[at], mark.label].filter(Boolean).join(", ");
      const text = valueText(name, mark.kind === "band" ? null : mark.y[at], ranges, numberText);
      return text ? [[mark.colour, text]] : [];
    }));
    // A period ends where the next begins, but for the last day.
    const periods = (x) => marks.filter((mark) => mark.says).flatMap((mark) =>
      mark.x.flatMap((from, at) => {
        const to = mark.x[at + 1];
        const holds = at % 3 === 0 && from <= x && (x < to || (x === to && x === xs.at(-1)));
        return holds ? [[mark.colour, `${mark.says}: ${placeText(from)} until ${placeText(to)}`]] : [];
      }));
    const limits = marks
      .filter((mark) => mark.kind === "level" && mark.label && !/\d/.test(mark.label))
      .map((mark) => [mark.colour, `${mark.label}: ${numberText(mark.y[0])}`]);
    const read = (at) => [placeText(xs[at]), [...values(xs[at]), ...periods(xs[at]), ...limits]];
    return { xs, ys: [], read };
  }

  // Call it before the figure is shown. It gives a function that takes the figure's view.
  return function addReadout(area, chart, figure, words) {
    const reader = chart.cells ? cellReader : chart.rows.length ? rowReader : curveReader;
    const { xs, ys, read } = reader(chart, words), { add } = words;
    const out = add(area.parentNode, "div", "chart-readout");
    out.setAttribute("aria-live", "polite");
    const cursors = ["height", "width"].map((dimension) => new Bokeh.Span({
      dimension, location: null, line_color: chart.cells ? "white" : "#1f2933", line_alpha: 0.45,
    }));
    cursors.forEach((cursor) => figure.add_layout(cursor));
    let place = null;

    function show(wanted) {
      if (!xs.length && !ys.length) return void (out.textContent = "This chart has no values.");
      place = [xs, ys].map((stops, axis) => Math.max(0, Math.min(wanted[axis], stops.length - 1)));
      [xs, ys].forEach((stops, axis) => { cursors[axis].location = stops[place[axis]] ?? null; });
      const [heading, rows] = read(...place);
      out.replaceChildren();
      add(out, "b", "", heading);
      for (const [colour, text] of rows.slice(0, MOST_ROWS)) {
        add(out, "div", "", text).style.borderColor = colour;
      }
      if (rows.length > MOST_ROWS) add(out, "div", "", `and ${rows.length - MOST_ROWS} more`);
    }

    const reveal = () => out.scrollIntoView({ block: "nearest" });

    function clear() {
      place = null;
      out.replaceChildren();
      cursors.forEach((cursor) => { cursor.location = null; });
    }

    Object.assign(area, { tabIndex: 0, role: "application", ariaLabel: `${chart.title}. ${HINT}` });
    area.addEventListener("focus", () => {
      if (!place && area.matches(":focus-visible")) out.textContent = HINT;
    });
    area.addEventListener("blur", () => place || clear());
    area.addEventListener("keydown", (event) => {
      if (event.key === "Escape") clear();
      if (!(event.key in MOVES) || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      let [across, up] = MOVES[event.key];
      if (!xs.length) up -= across;
      if (!ys.length) across += up;
      // The first key enters from the side that it points away from. Rows are read from the top.
      const [x, y] = place ?? [across < 0 ? xs.length : -1, up > 0 ? -1 : ys.length];
      show([x + across, y + up]);
      reveal();
    });

    return (view) => {
      let down = null;
      const point = (event) => {
        const { left, top } = view.el.getBoundingClientRect(), { x_scale, y_scale } = view.frame;
        if (figure.toolbar_location && event.clientX - left > view.frame.bbox.right) return;
        show([
          nearest(xs, (x) => Math.abs(x_scale.compute(x) - (event.clientX - left))),
          nearest(ys, (y) => Math.abs(y_scale.compute(y) - (event.clientY - top))),
        ]);
      };
      const moved = (event) => Math.abs(event.clientX - down.clientX);
      area.addEventListener("pointerdown", (event) => { down = event; }, true);
      // The browser cancels a touch that scrolls the page, so that one reads nothing.
      area.addEventListener("pointerup", (event) => {
        if (down && moved(event) <= DRAG) point(event);
        if (event.pointerType === "touch") reveal();
      }, true);
      area.addEventListener("pointermove", (event) => {
        if (down && event.pointerType === "touch" && moved(event) > DRAG) point(event);
      }, true);
    };
  };
})();
