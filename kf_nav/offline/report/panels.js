// One plot over time, with a time axis of its own. It asks for another stretch with `choose`.
function makePanel(parent, { title, lines: packed, range, log, levels, peak }, whole, choose, point) {
  const MOST_DRAWN = 1500; // of a line's points that are in view; zooming in shows the rest
  const STYLES = {
    line: (color = BLUE) => ({ mode: "lines", line: { color, width: 1.2 } }),
    steps: () => ({ mode: "lines", line: { color: BLUE, width: 1.2, shape: "hv" } }),
    bars: (color) => ({ mode: "lines+markers", line: { color, width: 10 }, marker: { color, size: 10, symbol: "line-ns-open" } }),
    bound: (color = GREY) => ({ mode: "lines", line: { color, width: 1, dash: "dot" } }),
    level: () => ({ mode: "lines", line: { color: GREEN, width: 1.2 } }),
    limit: () => ({ mode: "lines", line: { color: RED, width: 1.2, dash: "dash" } }),
    dots: (color) => ({ mode: "markers", marker: { color, size: 3, opacity: 0.6 } }),
  };
  // A line without times shares those of the line before it.
  const lines = [];
  for (const line of packed) lines.push({ ...line, t: line.t ? unpack(line.t) : lines.at(-1).t, y: unpack(line.y) });
  const styles = lines.map(({ kind, source }) => STYLES[kind](source === null ? undefined : sourceColour(source)));

  // The rows to draw of the lines with these times: in each of equal parts, the least and the greatest of each line
  // and of each difference of two, and any gap. All get the same rows, so that they cross only where they did.
  function rowsOf(t, stretch) {
    const first = stretch ? Math.max(indexAt(t, stretch[0]) - 1, 0) : 0;
    const last = stretch ? indexAt(t, stretch[1]) : t.length - 1;
    if (last - first < MOST_DRAWN) return Array.from({ length: last - first + 1 }, (_, i) => first + i);
    const ys = lines.filter((line) => line.t === t).map(({ y }) => y);
    const series = ys.flatMap((y, i) => [(row) => y[row], ...ys.slice(0, i).map((other) => (row) => y[row] - other[row])]);
    const size = Math.ceil((2 * series.length * (last - first)) / MOST_DRAWN);
    const rows = new Set([first, last]);
    for (let start = first; start < last; start += size) {
      for (const value of series) {
        let [least, most] = [start, start];
        for (let row = start; row < Math.min(start + size, last); row++) {
          if (Number.isNaN(value(row)) !== Number.isNaN(value(row + 1))) rows.add(row).add(row + 1);
          if (value(row) < value(least) || Number.isNaN(value(least))) least = row;
          if (value(row) > value(most) || Number.isNaN(value(most))) most = row;
        }
        rows.add(least).add(most);
      }
    }
    return [...rows].sort((a, b) => a - b);
  }

  function traces(stretch) {
    const rowsByTimes = new Map([...new Set(lines.map(({ t }) => t))].map((t) => [t, rowsOf(t, stretch)]));
    return lines.map(({ name, t, y }, i) => {
      const [times, values] = [t, y].map((column) => rowsByTimes.get(t).map((row) => column[row]));
      const hover = levels ? { text: values.map((v) => levels[v]), hovertemplate: "%{text}<extra></extra>" } : { hovertemplate: "%{y:.5~g}" };
      return { name: plain(name), x: times, y: values, ...styles[i], ...hover };
    });
  }

  const figure = append(parent, "figure");
  const caption = append(figure, "figcaption");
  append(caption, "b", { textContent: title });
  const keys = new Map(lines.map(({ name }, i) => [name, styles[i]]));
  if (keys.size > 1 || lines[0].source !== null) keys.forEach((style, name) => appendKey(caption, "span", name, style));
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

  function peakLabel([start, end]) {
    const xanchor = peak.x > (start + end) / 2 ? "right" : "left";
    return { ...peak, xanchor, ax: xanchor === "left" ? 12 : -12, ay: -12, arrowwidth: 1, arrowhead: 0, bgcolor: "#ffffffd0" };
  }

  // A bar that lasts to the end of the drive goes on in an arrow, and so does not seem to end there.
  const arrows = (stretch) => lines.filter(({ lasts }) => lasts && stretch[1] >= whole[1]).map(({ y, source }) => ({
    xref: "paper", x: 1, xanchor: "left", y: y[0], text: "▶", showarrow: false, borderpad: 0, font: { color: sourceColour(source), size: 18 },
  }));

  const outage = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: ORANGE, opacity: 0.15, line: { width: 0 }, layer: "below" };
  const layout = (stretch) => ({
    font: FONT, showlegend: false, hovermode: "x", dragmode: false, margin: { l: 78, r: 22, t: 4, b: 28, pad: 4 },
    ...sizeOf(plot), hoverlabel: { namelength: -1 },
    xaxis: { ...AXIS, range: [...(stretch ?? whole)], ticksuffix: " s", hoverformat: ".2f", fixedrange: true },
    yaxis: { ...AXIS, type: "linear", fixedrange: true, ...scale(stretch) },
    shapes: data.outages.map(([x0, x1]) => ({ ...outage, x0, x1 })),
    annotations: peak ? [peakLabel(stretch ?? whole)] : arrows(stretch ?? whole),
  });

  let cursor;
  return {
    async draw() {
      await Plotly.newPlot(plot, traces(null), layout(null), { ...CONFIG, displayModeBar: false });
      cursor = markOn(plot, "cursor");
      const brush = markOn(plot, "brush");
      onResize(plot, (size) => {
        cursor(null);
        Plotly.relayout(plot, size);
      });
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
      return Plotly.react(plot, traces(stretch), layout(stretch));
    },
    point(t) {
      const { across, top, height } = areaOf(plot);
      cursor(isWithin(t, plot.layout.xaxis.range) ? { left: across(t), top, height } : null);
    },
  };
}
