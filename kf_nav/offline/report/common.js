// What the map and the plots over time share: the data, the style, and the handling of pointers.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const [BLUE, GREY, RED, ORANGE, GREEN, BLACK] = ["#0b63b6", "#9aa3ab", "#c62828", "#ef8f00", "#1a7f37", "#1b1f23"];
const AXIS = { gridcolor: "#e6e9ec", zeroline: false, exponentformat: "none" };
const FONT = { family: "system-ui, sans-serif", size: 12 };
const CONFIG = { displaylogo: false, showTips: false, doubleClick: false };

const sourceColour = (source) => ["#59636e", "#8250df", "#00897b", "#a0522d", "#d63384"][source % 5];
const unpack = (text, offset = 0) =>
  Array.from(new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer), (v) => v + offset);
const span = (values) => values.reduce(([a, b], v) => [v < a ? v : a, v > b ? v : b], [Infinity, -Infinity]);
const isWithin = (value, [low, high]) => low <= value && value <= high;
// plotly reads tags in its texts.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

// The index of the first of these sorted times that is not before t, or else of the last.
function indexAt(times, t) {
  let [low, high] = [0, times.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    [low, high] = times[middle] < t ? [middle + 1, high] : [low, middle];
  }
  return low;
}

function append(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// An entry of a legend. plotly's own would resize the plot whenever a trace has nothing in view.
function appendKey(parent, tag, name, { line, marker, fill }) {
  const key = append(parent, tag, { textContent: ` ${name}` });
  const sign = fill ? "◯" : line?.dash ? "┈" : line ? "━" : ({ x: "✖", "square-open": "□" }[marker.symbol] ?? "•");
  key.prepend(append(key, "b", { textContent: sign, style: `color: ${(line ?? marker).color}` }));
  return key;
}

// A plot's area within its axes, in pixels from the plot's corner, and how those relate to the axes' values.
function areaOf(plot) {
  const [box, inner] = [plot, plot.querySelector(".nsewdrag")].map((each) => each.getBoundingClientRect());
  const [left, top, width, height] = [inner.left - box.left, inner.top - box.top, inner.width, inner.height];
  const [[x0, x1], [y0, y1]] = [plot.layout.xaxis.range, plot.layout.yaxis.range];
  return {
    top, height,
    across: (x) => left + ((x - x0) / (x1 - x0)) * width,
    down: (y) => top + ((y1 - y) / (y1 - y0)) * height,
    xAt: (event) => x0 + ((event.clientX - inner.left) / width) * (x1 - x0),
    yAt: (event) => y1 - ((event.clientY - inner.top) / height) * (y1 - y0),
  };
}

// The page's style sizes a plot, and the plot is then told. plotly's own resizing would widen the map's view each time.
const sizeOf = (plot) => ({ width: plot.clientWidth, height: plot.clientHeight });
function onResize(plot, resized) {
  new ResizeObserver(() => {
    const size = sizeOf(plot);
    if (size.width !== plot.layout.width || size.height !== plot.layout.height) resized(size);
  }).observe(plot);
}

// A mark lies over a plot, so that moving it redraws nothing. The function places it, or with null hides it.
function markOn(plot, kind) {
  const mark = append(plot, "div", { className: `mark ${kind}`, hidden: true });
  return (pixels) => {
    mark.hidden = !pixels;
    for (const [side, value] of Object.entries(pixels ?? {})) mark.style[side] = `${value}px`;
  };
}

// plotly would take every touch for itself. Without it, the browser scrolls on a vertical swipe, and cancels
// the drag. `moved` and `dropped` get the first event and the latest, which for a cancelled drag is null.
function onDrag(plot, moved, dropped) {
  plot.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  let first = null;
  plot.addEventListener("pointerdown", (event) => (first = event.isPrimary && !event.button ? event : first));
  addEventListener("pointermove", (event) => event.pointerId === first?.pointerId && moved(first, event));
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, (event) => {
      if (event.pointerId !== first?.pointerId) return;
      const isDrag = type === "pointerup" && Math.hypot(event.clientX - first.clientX, event.clientY - first.clientY) > 6;
      dropped(first, isDrag ? event : null);
      first = null;
    });
  }
}
