// One plot over time, with a time axis of its own. It asks for another stretch with `choose`.
function makePanel(parent, { title, lines: packed, range, log, levels, peak }, whole, choose, point) {
  const STYLES = {
    line: (color = BLUE) => ({ mode: "lines", line: { color, width: 1.2 } }),
    steps: () => ({ mode: "lines", line: { color: BLUE, width: 1.2, shape: "hv" } }),
    bars: (color) => ({ mode: "lines+markers", line: { color, width: 10 }, marker: { color, size: 10, symbol: "line-ns-open" } }),
    bound: () => ({ mode: "lines", line: { color: GREY, width: 1, dash: "dot" } }),
    level: () => ({ mode: "lines", line: { color: GREEN, width: 1.2 } }),
    dots: () => ({ mode: "markers", marker: { color: GREY, size: 3 } }),
  };
  const lines = packed.map((line) => ({ ...line, t: unpack(line.t), y: unpack(line.y) }));
  const traces = lines.map(({ name, kind, source, t, y }) => ({
    name: plain(name), x: t, y,
    ...STYLES[kind](source === undefined ? undefined : sourceColour(source)),
    ...(levels ? { text: y.map((v) => levels[v]), hovertemplate: "%{text}<extra></extra>" } : { hovertemplate: "%{y:.5~g}" }),
  }));

  const figure = append(parent, "figure");
  const caption = append(figure, "figcaption");
  append(caption, "b", { textContent: title });
  const keys = new Map(lines.map(({ name }, i) => [name, traces[i]]));
  if (keys.size > 1 || "source" in lines[0]) keys.forEach((trace, name) => appendKey(caption, "span", name, trace));
  const plot = append(figure, "div", { className: "panel" });
  plot.style.height = `${peak ? 230 : levels ? 54 + 14 * levels.length : 130}px`;

  // The scale fits what is in the stretch. Of a bound it need only hold the median.
  function scale(stretch) {
    if (levels) return { range: [-0.5, levels.length - 0.5], tickvals: [...levels.keys()], ticktext: levels };
    if (range && !stretch) return { range: [...range] };
    const values = lines.flatMap(({ kind, t, y }) => {
      const [first, last] = (stretch ?? whole).map((each) => indexAt(t, each));
      const near = y.slice(kind === "dots" ? first : Math.max(first - 1, 0), last + 1).filter(Number.isFinite);
      const isBound = kind === "bound" || kind === "level";
      return isBound && !log ? near.sort((a, b) => a - b).slice(near.length >> 1).slice(0, 1) : near;
    });
    const [least, most] = values.length ? span(values) : [0, 1];
    if (log && least > 0 && most > 20 * least) return { type: "log", dtick: 1, range: [Math.log10(least / 1.3), Math.log10(most * 1.3)] };
    const low = range ? least : 0;
    const margin = (most - low || 1) * (peak ? 0.15 : 0.08);
    return { range: [range ? low - margin : 0, most + margin] };
  }

  function peakLabel(stretch) {
    const [[t, metres], [start, end]] = [peak, stretch];
    const xanchor = t > (start + end) / 2 ? "right" : "left";
    const text = `largest: ${metres >= 10 ? metres.toFixed(0) : metres.toPrecision(2)} m at ${t.toFixed(1)} s`;
    return { x: t, y: metres, text, xanchor, ax: xanchor === "left" ? 12 : -12, ay: -12, arrowwidth: 1, arrowhead: 0, bgcolor: "#ffffffd0" };
  }

  const outage = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: ORANGE, opacity: 0.15, line: { width: 0 }, layer: "below" };
  const layout = (stretch) => ({
    font: FONT, showlegend: false, hovermode: "x", dragmode: false, margin: { l: 78, r: 22, t: 4, b: 28, pad: 4 },
    hoverlabel: { namelength: -1 },
    xaxis: { ...AXIS, range: [...(stretch ?? whole)], ticksuffix: " s", hoverformat: ".2f", fixedrange: true },
    yaxis: { ...AXIS, type: "linear", fixedrange: true, ...scale(stretch) },
    shapes: data.outages.map(([x0, x1]) => ({ ...outage, x0, x1 })),
    annotations: peak ? [peakLabel(stretch ?? whole)] : [],
  });

  let cursor;
  return {
    async draw() {
      await Plotly.newPlot(plot, traces, layout(null), { ...CONFIG, displayModeBar: false });
      cursor = markOn(plot, "cursor");
      const brush = markOn(plot, "brush");
      const between = (...events) => span(events.map(areaOf(plot).xAt)).map((t) => {
        const [start, end] = plot.layout.xaxis.range;
        return Math.min(Math.max(t, start), end);
      });
      onDrag(plot, (first, last) => {
        const { across, top, height } = areaOf(plot);
        const [left, right] = between(first, last).map(across);
        brush({ left, top, width: right - left, height });
      }, (first, last) => {
        brush(null);
        if (last && Math.abs(last.clientX - first.clientX) > 6) choose(between(first, last));
      });
      plot.addEventListener("mousemove", (event) => point(areaOf(plot).xAt(event)));
      plot.addEventListener("mousedown", (event) => event.detail === 2 && choose(null), true);
    },
    show(stretch) {
      cursor(null);
      return Plotly.react(plot, traces, layout(stretch));
    },
    point(t) {
      const { across, top, height } = areaOf(plot);
      cursor(isWithin(t, plot.layout.xaxis.range) ? { left: across(t), top, height } : null);
    },
  };
}
