// Start the page, and keep it in step with the indicator, the window and the printer.

async function loadPlotly() {
  const packed = atob(byId("plotly-library").textContent);
  const bytes = new Uint8Array(packed.length);
  for (let i = 0; i < packed.length; i++) bytes[i] = packed.charCodeAt(i);
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  document.head.append(element("script", await new Response(unpacked).text()));
}

// The charts on screen are drawn first, and the page answers between one chart and the next.
// A printer cannot wait, so it gets them all at once.
let waitingCharts = [];
async function drawAll(except = null) {
  if (!window.Plotly) return;
  const distance = (chart) => Math.abs(chart.getBoundingClientRect().top);
  const shownCharts = [...document.querySelectorAll("[data-chart]")].filter((chart) => chart.offsetParent);
  waitingCharts = shownCharts.filter((chart) => chart !== except).sort((a, b) => distance(a) - distance(b));
  while (waitingCharts.length) {
    draw(waitingCharts.shift());
    if (!state.printing) await new Promise((resume) => setTimeout(resume));
  }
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
  showRanks();
  showChange();
  if (data.map) showViewsOfIndicator();
  drawAll();
}

// On paper the long table of areas is an annex.
function setPrinting(printing) {
  state.printing = printing;
  document.documentElement.classList.toggle("printing", printing);
  (printing ? document.querySelector("main") : byId("areas")).append(byId("listing"));
  fillTable();
  fillLegends();
  drawAll();
}

function redrawOnResize() {
  let [width, waiting] = [innerWidth, null];
  addEventListener("resize", () => {
    if (innerWidth === width || state.printing) return;
    width = innerWidth;
    fillLegends();
    clearTimeout(waiting);
    waiting = setTimeout(() => drawAll(), 150);
  });
}

setUpTable();
setUpRanking();
setUpRanks();
setUpChange();
showIndicator();
byId("indicator").addEventListener("change", showIndicator);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
addEventListener("scroll", hideTooltip, { passive: true });
if (window.DecompressionStream) {
  await loadPlotly();
  if (data.map) {
    setUpMap();
    setUpViews();
  }
  await drawAll(byId("map"));
  redrawOnResize();
} else {
  byId("no-charts").hidden = false;
}
document.body.dataset.ready = "true";
