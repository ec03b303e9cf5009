// The map. It shows one stretch of time, and asks for another with `choose`.
function makeMap(plot, legend, choose, point) {
  const MOST_DRAWN = 2500; // of a layer's points that are in view; zooming in shows the rest
  const ELLIPSES = 25;
  const SECOND_CLICK = 400; // ms, for which a click waits
  const STYLES = {
    rest: () => ({ mode: "lines", line: { color: "#d5dbe1", width: 1 }, hoverinfo: "skip" }),
    ellipses: () => ({ mode: "lines", line: { width: 0.5, color: "#0b63b650" }, fill: "toself", fillcolor: "#0b63b614", hoverinfo: "skip" }),
    fixes: (color) => ({ mode: "markers", marker: { color, size: 5, opacity: 0.5 } }),
    truth: () => ({ mode: "markers", marker: { color: BLACK, size: 2.5 } }),
    estimate: () => ({ mode: "lines", line: { color: BLUE, width: 1.6 } }),
    outage: () => ({ mode: "lines", line: { color: ORANGE, width: 2.5 }, hoverinfo: "skip" }),
    "set aside": (color) => ({ mode: "markers", marker: { color, size: 8, symbol: "square-open" } }),
    "down-weighted": () => ({ mode: "markers", marker: { color: RED, size: 6, symbol: "x" } }),
  };

  const [east, north] = data.track.origin;
  const unpacked = (layer) => ({ ...layer, t: unpack(layer.t), x: unpack(layer.x, east), y: unpack(layer.y, north) });
  const measured = data.track.layers.map(unpacked);
  const estimate = measured.find(({ kind }) => kind === "estimate");
  const ellipses = { ...unpacked(data.track.ellipses), kind: "ellipses", name: "95% ellipse" };
  for (const key of ["major", "minor", "angle"]) ellipses[key] = unpack(ellipses[key]);
  const layers = [{ ...estimate, kind: "rest" }, ellipses, ...measured];
  if (data.outages.length) {
    const isBlind = (t) => data.outages.some((outage) => isWithin(t, outage));
    layers.push({ ...estimate, kind: "outage", name: "outage", x: estimate.x.map((x, i) => (isBlind(estimate.t[i]) ? x : NaN)) });
  }
  const order = Object.keys(STYLES);
  layers.sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
  let stretch = null; // null is the whole drive
  let fitting = 0; // changes of the view that are under way, and are not the reader's own
  let wanted = {}; // the view that was last asked for; the map shows more along one axis, to keep its scale
  const isChosen = (t) => !stretch || isWithin(t, stretch);

  // Evenly spaced over the stretch, less those that would mostly cover the one before.
  function outlines() {
    const [start, end] = stretch ?? [ellipses.t[0], ellipses.t.at(-1)];
    const rows = [];
    for (let i = 0; i < ELLIPSES; i++) {
      const [row, last] = [indexAt(ellipses.t, start + ((i + 0.5) / ELLIPSES) * (end - start)), rows.at(-1)];
      const change = Math.hypot(...["x", "y", "major"].map((key) => ellipses[key][row] - ellipses[key][last]));
      if (isChosen(ellipses.t[row]) && (!rows.length || change > ellipses.minor[last] / 2)) rows.push(row);
    }
    const points = rows.flatMap((row) => {
      const [cos, sin] = [Math.cos(ellipses.angle[row]), Math.sin(ellipses.angle[row])];
      const outline = Array.from({ length: 33 }, (_, i) => {
        const [along, across] = [ellipses.major[row] * Math.cos((i * Math.PI) / 16), ellipses.minor[row] * Math.sin((i * Math.PI) / 16)];
        return [ellipses.x[row] + cos * along - sin * across, ellipses.y[row] + sin * along + cos * across, ellipses.t[row]];
      });
      return [...outline, []];
    });
    return Object.fromEntries(["x", "y", "customdata"].map((key, column) => [key, points.map((each) => each[column])]));
  }

  // What lies in the view and in the stretch. Thinning keeps each group's outermost points.
  function visible(layer, [left, right], [bottom, top]) {
    if (layer === ellipses) return outlines();
    const isLine = STYLES[layer.kind]().mode === "lines";
    const crosses = (values, i, low, high) => {
      const near = isLine ? [values[i - 1] ?? values[i], values[i], values[i + 1] ?? values[i]] : [values[i]];
      return !(near.every((v) => v < low) || near.every((v) => v > high));
    };
    const isShown = (i) =>
      isChosen(layer.t[i]) !== (layer.kind === "rest") && !Number.isNaN(layer.x[i]) &&
      crosses(layer.x, i, left, right) && crosses(layer.y, i, bottom, top);
    const shown = [...layer.t.keys()].filter(isShown);
    const size = shown.length <= MOST_DRAWN ? 1 : Math.ceil((4 * shown.length) / MOST_DRAWN);
    const kept = [];
    let group = [];
    shown.forEach((i, at) => {
      group.push(i);
      const isBreak = isLine && shown[at + 1] !== i + 1;
      if (group.length < size && !isBreak && at < shown.length - 1) return;
      const ends = [layer.x, layer.y].flatMap((values) =>
        [1, -1].map((sign) => group.reduce((a, b) => (sign * values[b] > sign * values[a] ? b : a))));
      kept.push(...[...new Set(ends)].sort((a, b) => a - b), ...(isBreak ? [-1] : []));
      group = [];
    });
    return { x: kept.map((i) => layer.x[i]), y: kept.map((i) => layer.y[i]), customdata: kept.map((i) => layer.t[i]) };
  }

  function redraw() {
    const parts = layers.map((layer) => visible(layer, plot.layout.xaxis.range, plot.layout.yaxis.range));
    return Plotly.restyle(plot, Object.fromEntries(["x", "y", "customdata"].map((key) => [key, parts.map((part) => part[key])])));
  }

  // The view holds the stretch's estimate, fixes and truth, and its ellipses unless they dwarf those. On the whole
  // drive, a fix that is further off than the drive is wide would shrink it to a dot, so that one is left out.
  function view() {
    const size = (spans) => Math.max(...spans.map(([low, high]) => high - low));
    const drive = [span(estimate.x), span(estimate.y)];
    const reach = stretch ? Infinity : Math.max(size(drive), 100);
    const tight = ["x", "y"].map((axis, i) => {
      const near = [drive[i][0] - reach, drive[i][1] + reach];
      const values = measured.flatMap((layer) => layer[axis].filter((v, row) => isChosen(layer.t[row]) && isWithin(v, near)));
      return span([...values, estimate[axis][indexAt(estimate.t, stretch?.[0] ?? 0)]]);
    });
    const wide = ["x", "y"].map((axis, i) => span([...tight[i], ...outlines()[axis]]));
    const spans = size(wide) < 3 * size(tight) ? wide : tight;
    const margin = 0.06 * size(spans) + 1;
    const [xs, ys] = spans.map(([low, high]) => [low - margin, high + margin]);
    return { "xaxis.range": xs, "yaxis.range": ys };
  }

  // Shows at least that view, at the map's present size.
  async function fit(ranges) {
    wanted = ranges;
    fitting++;
    await Plotly.relayout(plot, { ...structuredClone(ranges), ...sizeOf(plot) });
    fitting--;
  }

  // A click acts only once no second one has come. plotly never sees the second, or it would report a click too.
  function listen() {
    let click;
    plot.on("plotly_relayout", () => {
      if (!fitting) wanted = { "xaxis.range": [...plot.layout.xaxis.range], "yaxis.range": [...plot.layout.yaxis.range] };
      redraw();
    });
    onResize(plot, () => fit(wanted));
    plot.on("plotly_hover", ({ points: [{ customdata: t }] }) => point(t));
    plot.on("plotly_click", ({ points: [{ customdata: t }] }) => {
      clearTimeout(click);
      click = setTimeout(() => choose([t - 15, t + 15]), SECOND_CLICK);
    });
    plot.addEventListener("mousedown", (event) => {
      if (event.detail < 2 || !event.target.closest(".draglayer")) return;
      event.stopPropagation();
      clearTimeout(click);
      choose(null);
    }, true);
    onDrag(plot, () => {}, (first, last) => {
      if (!last || first.pointerType !== "touch") return; // plotly itself pans for a mouse.
      const { xAt, yAt } = areaOf(plot);
      const moved = (axis, at) => plot.layout[axis].range.map((v) => v + at(first) - at(last));
      Plotly.relayout(plot, { "xaxis.range": moved("xaxis", xAt), "yaxis.range": moved("yaxis", yAt) });
    });
  }

  const hovertemplate = "%{customdata:.2f} s<br>x %{x:.3f} m<br>y %{y:.3f} m<extra>%{fullData.name}</extra>";
  const traces = layers.map(({ kind, name, source }) => {
    const style = STYLES[kind](sourceColour(source));
    return { name: plain(name), meta: kind, x: [], y: [], ...style, ...(style.hoverinfo ? {} : { hovertemplate }) };
  });
  layers.forEach(({ kind, name }, i) => {
    if (kind === "rest") return;
    const key = appendKey(legend, "button", name, traces[i]);
    key.addEventListener("click", () => Plotly.restyle(plot, { visible: !key.classList.toggle("off") }, i));
  });
  const layout = {
    font: FONT, showlegend: false, dragmode: "pan", hovermode: "closest", margin: { l: 60, r: 10, t: 28, b: 45 },
    xaxis: { ...AXIS, title: { text: "x (east), m" }, range: [0, 1] },
    yaxis: { ...AXIS, title: { text: "y (north), m" }, range: [0, 1], scaleanchor: "x" },
  };
  const reset = { name: "reset", title: "Reset to the whole drive", icon: Plotly.Icons.home, click: () => choose(null) };
  const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", reset]];
  let pointer;
  return {
    whole: [estimate.t[0], Math.max(estimate.t.at(-1), estimate.t[0] + 1)],
    async draw() {
      await Plotly.newPlot(plot, traces, { ...layout, ...sizeOf(plot) }, { ...CONFIG, scrollZoom: true, displayModeBar: true, modeBarButtons });
      pointer = markOn(plot, "pointer");
      plot.on("plotly_relayouting", () => pointer(null));
      plot.on("plotly_afterplot", () => pointer(null));
      listen();
    },
    show(chosen) {
      stretch = chosen;
      return fit(view());
    },
    point(t) {
      const [row, area] = [indexAt(estimate.t, t), areaOf(plot)];
      const [x, y] = [estimate.x[row], estimate.y[row]];
      const isInView = isWithin(x, plot.layout.xaxis.range) && isWithin(y, plot.layout.yaxis.range);
      pointer(isInView ? { left: area.across(x), top: area.down(y) } : null);
    },
  };
}
