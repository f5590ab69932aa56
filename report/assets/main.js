// Start the page, and keep it in step with the indicator, the window and the printer.

async function loadPlotly() {
  const packed = atob(byId("plotly-library").textContent);
  const bytes = new Uint8Array(packed.length);
  for (let i = 0; i < packed.length; i++) bytes[i] = packed.charCodeAt(i);
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  document.head.append(element("script", await new Response(unpacked).text()));
}

const visibleCharts = () => [...document.querySelectorAll("[data-chart]")].filter((chart) => chart.offsetParent);

function drawAll() {
  if (window.Plotly) visibleCharts().forEach(draw);
}

function showIndicator() {
  const position = byId("indicator").selectedIndex;
  state.indicator = data.indicators[position];
  for (const panel of document.querySelectorAll("[data-indicator]")) {
    panel.hidden = Number(panel.dataset.indicator) !== position;
  }
  for (const subject of document.querySelectorAll(".subject")) {
    subject.textContent = data.indicators.length > 1 ? ` · ${state.indicator.label}` : "";
  }
  hideTooltip();
  sortPoorestFirst();
  fillTable();
  fillRankingKey();
  if (data.map) fillLegend();
  drawAll();
}

// On paper the long table of areas is an annex.
function setPrinting(printing) {
  state.printing = printing;
  document.documentElement.classList.toggle("printing", printing);
  (printing ? document.querySelector("main") : byId("areas")).append(byId("listing"));
  fillTable();
  drawAll();
}

function redrawOnResize() {
  let [width, waiting] = [innerWidth, null];
  addEventListener("resize", () => {
    if (innerWidth === width || state.printing) return;
    width = innerWidth;
    clearTimeout(waiting);
    waiting = setTimeout(drawAll, 150);
  });
}

setUpTable();
setUpRanking();
showIndicator();
byId("indicator").addEventListener("change", showIndicator);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
addEventListener("scroll", hideTooltip, { passive: true });
if (window.DecompressionStream) {
  await loadPlotly();
  if (data.map) {
    await draw(byId("map"));
    setUpMap();
  }
  for (const chart of visibleCharts().filter((chart) => !chart.layout)) {
    await new Promise((resume) => setTimeout(resume));
    if (chart.offsetParent) await draw(chart);
  }
  redrawOnResize();
} else {
  byId("no-charts").hidden = false;
}
document.body.dataset.ready = "true";
