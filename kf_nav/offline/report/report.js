// Keeps the map and the plots over time on one stretch of the drive. Only `choose` changes it.
(async () => {
  const [label, reset] = document.getElementById("stretch").children;
  const point = (t) => views.forEach((view) => view.point(t));
  const map = makeMap(document.getElementById("track"), document.getElementById("legend"), choose, point);
  const times = document.getElementById("times");
  const views = [map, ...data.panels.map((panel) => makePanel(times, panel, map.whole, choose, point))];

  // null is the whole drive.
  async function choose(wanted) {
    const stretch = wanted && [Math.max(wanted[0], map.whole[0]), Math.min(wanted[1], map.whole[1])];
    if (stretch && stretch[1] - stretch[0] < 0.01) return;
    await Promise.all(views.map((view) => view.show(stretch)));
    const [start, end] = (stretch ?? map.whole).map((t) => t.toFixed(1));
    label.textContent = `Showing ${stretch ? `${start} to ${end} s` : "the whole drive"}`;
    reset.disabled = !stretch;
  }

  await Promise.all(views.map((view) => view.draw()));
  await choose(null);
  reset.addEventListener("click", () => choose(null));
  for (const link of document.querySelectorAll("#moments button")) {
    link.addEventListener("click", () => {
      choose(link.value.split(",").map(Number));
      document.querySelector("main").scrollIntoView();
    });
  }
  document.body.dataset.drawn = "true";
})();
