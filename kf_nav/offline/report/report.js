// Draws what plots.py packed, and links the track to the plots over time.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("data").textContent);
  const [track, times] = ["track", "times"].map((id) => document.getElementById(id));
  const [BLUE, GREY, RED, ORANGE, BLACK] = ["#0b63b6", "#9aa3ab", "#c62828", "#ef8f00", "#1b1f23"];
  const MOST_DRAWN = 2500; // of a layer's points that are in view; zooming in shows the rest
  const BUTTONS = [["zoom2d", "pan2d", "resetScale2d"]];
  const CONFIG = { displaylogo: false, responsive: true, showTips: false, modeBarButtons: BUTTONS };
  const AXIS = { gridcolor: "#e6e9ec", zeroline: false, exponentformat: "none" };
  const FONT = { family: "system-ui, sans-serif", size: 12 };

  const unpack = (text, offset = 0) =>
    Array.from(new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer), (v) => v + offset);
  const pick = (layer, indices) => ({
    x: indices.map((i) => layer.x[i]),
    y: indices.map((i) => layer.y[i]),
    customdata: indices.map((i) => layer.t[i]),
  });
  const span = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

  // The track

  const [east, north] = data.track.origin;
  const layers = {};
  for (const [name, { t, x, y }] of Object.entries(data.track.layers)) {
    layers[name] = { t: unpack(t), x: unpack(x, east), y: unpack(y, north) };
  }
  const estimate = layers.estimate;
  const STYLES = {
    "95% ellipse": { mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: "#0b63b620", hoverinfo: "skip" },
    fixes: { mode: "markers", marker: { color: GREY, size: 4 } },
    truth: { mode: "markers", marker: { color: BLACK, size: 2 } },
    estimate: { mode: "lines", line: { color: BLUE, width: 1.6 } },
    outage: { mode: "lines", line: { color: ORANGE, width: 2.5 }, hoverinfo: "skip" },
    "down-weighted": { mode: "markers", marker: { color: RED, size: 6, symbol: "x" } },
  };
  const blind = estimate.t.map((t) => data.outages.some(([start, end]) => start < t && t < end));
  if (blind.includes(true)) layers.outage = { ...estimate, x: estimate.x.map((x, i) => (blind[i] ? x : NaN)) };
  const names = Object.keys(STYLES).filter((name) => layers[name]?.t.length);
  let stretch = [-Infinity, Infinity];

  // What lies in the view and in the chosen stretch of time. Thinning keeps each group's outermost points.
  function visible(name, [left, right], [bottom, top]) {
    const layer = layers[name];
    const all = layer.t.map((_, i) => i);
    if (name === "95% ellipse") return pick(layer, all);
    const isLine = STYLES[name].mode === "lines";
    const crosses = (values, i, low, high) => {
      const near = isLine ? [values[i - 1] ?? values[i], values[i], values[i + 1] ?? values[i]] : [values[i]];
      return !(near.every((v) => v < low) || near.every((v) => v > high));
    };
    const isShown = (i) =>
      stretch[0] <= layer.t[i] && layer.t[i] <= stretch[1] && !Number.isNaN(layer.x[i]) &&
      crosses(layer.x, i, left, right) && crosses(layer.y, i, bottom, top);
    const shown = all.filter(isShown);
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
    return pick(layer, kept);
  }

  function viewOfStretch() {
    const inside = (values) => values.filter((_, i) => stretch[0] <= estimate.t[i] && estimate.t[i] <= stretch[1]);
    const [xs, ys] = [estimate.x, estimate.y].map((values) => span(inside(values).length ? inside(values) : values));
    const margin = 0.06 * Math.max(xs[1] - xs[0], ys[1] - ys[0]) + 1;
    return [xs, ys].map(([low, high]) => [low - margin, high + margin]);
  }

  function redraw() {
    const parts = names.map((name) => visible(name, track.layout.xaxis.range, track.layout.yaxis.range));
    const update = Object.fromEntries(["x", "y", "customdata"].map((key) => [key, parts.map((part) => part[key])]));
    return Plotly.restyle(track, update, names.map((_, i) => i));
  }

  function showStretch() {
    const [xs, ys] = viewOfStretch();
    return Plotly.relayout(track, { "xaxis.range": xs, "yaxis.range": ys });
  }

  const [xs, ys] = viewOfStretch();
  const hovertemplate = "%{customdata:.2f} s<br>x %{x:.3f} m<br>y %{y:.3f} m";
  const traces = names.map((name) => ({ name, x: [], y: [], ...STYLES[name], ...(STYLES[name].hoverinfo ? {} : { hovertemplate }) }));
  const pointer = { mode: "markers", marker: { color: "white", size: 11, line: { color: BLACK, width: 2 } } };
  traces.push({ ...pointer, x: [estimate.x[0]], y: [estimate.y[0]], showlegend: false, hoverinfo: "skip" });
  const trackLayout = {
    font: FONT, dragmode: "pan", hovermode: "closest", margin: { l: 60, r: 10, t: 30, b: 45 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...AXIS, title: { text: "x (east), m" }, range: xs },
    yaxis: { ...AXIS, title: { text: "y (north), m" }, range: ys, scaleanchor: "x" },
  };

  // The plots over time, which share one axis

  const LINES = {
    line: { mode: "lines", line: { color: BLUE, width: 1.2 } },
    steps: { mode: "lines", line: { color: BLUE, width: 1.2, shape: "hv" } },
    bound: { mode: "lines", line: { color: GREY, width: 1, dash: "dot" } },
    dots: { mode: "markers", marker: { color: GREY, size: 3 } },
  };
  const count = data.panels.length;
  const whole = [estimate.t[0], Math.max(estimate.t.at(-1), estimate.t[0] + 1)];
  const across = { xref: "x", yref: "paper", y0: 0, y1: 1 };
  const timesLayout = {
    font: FONT, height: 70 + 150 * count, showlegend: false, hovermode: "x", annotations: [],
    margin: { l: 70, r: 10, t: 60, b: 10 },
    xaxis: { ...AXIS, title: { text: "time from the start, s", standoff: 4 }, range: [...whole], side: "top", anchor: "free", position: 1, hoverformat: ".2f" },
    shapes: [
      { ...across, type: "line", x0: whole[0], x1: whole[0], line: { color: BLACK, width: 1 } },
      ...data.outages.map(([x0, x1]) => ({ ...across, type: "rect", x0, x1, fillcolor: ORANGE, opacity: 0.15, line: { width: 0 }, layer: "below" })),
    ],
  };
  const lines = data.panels.flatMap(({ title, lines, range, log, levels }, index) => {
    const number = index ? index + 1 : "";
    const top = 1 - (index + 0.2) / count;
    const ticks = levels ? { tickvals: levels.map((_, i) => i), ticktext: levels, range: [-0.5, levels.length - 0.5] } : {};
    const [least, most] = span(lines.flatMap(({ y }) => unpack(y)).filter((v) => v > 0));
    const scale = log && most > 20 * least ? { type: "log", dtick: 1 } : { type: "linear", range };
    const domain = [Math.max(top - 0.8 / count, 0), top];
    timesLayout[`yaxis${number}`] = { ...AXIS, domain, fixedrange: true, ...scale, ...ticks };
    timesLayout.annotations.push({
      text: `<b>${title}</b>`, showarrow: false,
      xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom",
    });
    return lines.map(({ name, kind, t, y }) => {
      const values = unpack(y);
      const hover = levels ? { text: values.map((v) => levels[v]), hovertemplate: "%{text}" } : { hovertemplate: "%{y:.5~g}" };
      return { name, x: unpack(t), y: values, yaxis: `y${number}`, ...LINES[kind], ...hover };
    });
  });

  // The links

  function pointAt(t) {
    const later = estimate.t.findIndex((each) => each >= t);
    const row = later < 0 ? estimate.t.length - 1 : later;
    Plotly.restyle(track, { x: [[estimate.x[row]]], y: [[estimate.y[row]]] }, names.length);
  }

  Promise.all([
    Plotly.newPlot(track, traces, trackLayout, { ...CONFIG, scrollZoom: true, doubleClick: false }),
    Plotly.newPlot(times, lines, timesLayout, CONFIG),
  ]).then(async () => {
    track.on("plotly_relayout", redraw);
    track.on("plotly_doubleclick", () => Plotly.relayout(times, { "xaxis.range": [...whole] }));
    track.on("plotly_hover", ({ points: [{ customdata: t }] }) => Plotly.relayout(times, { "shapes[0].x0": t, "shapes[0].x1": t }));
    track.on("plotly_click", ({ points: [{ customdata: t }] }) => Plotly.relayout(times, { "xaxis.range": [t - 15, t + 15] }));
    times.on("plotly_hover", ({ points: [{ x }] }) => pointAt(x));
    times.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis"))) return;
      stretch = [...times.layout.xaxis.range];
      showStretch();
    });
    await redraw();
    document.body.dataset.drawn = "true";
  });
})();
