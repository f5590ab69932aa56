// What the map can show, the buttons that choose it, and its legend.

const PALE = "#fbfaf7";

const hasView = (view) => ({ chance: state.indicator.chances.length > 0, poor: countsThePoor(), change: Boolean(shownChange()) })[view] ?? true;

// A probability already allows for the error, so its map has no hatching.
function mapView(view) {
  const { label, views, graded, doubtful, estimate } = state.indicator;
  const hatched = new Set(graded && ["estimate", "uncertainty"].includes(view) ? doubtful : []);
  if (view === "chance") return { ...shownChance(), title: shownChance().label, hatched };
  if (view === "change") return { ...shownChange().view, title: _("Change"), hatched };
  if (view === "poor") {
    const classes = estimate.map((value) => (value === null ? -1 : 0));
    return { title: _("Number of {poor}"), colours: [PALE], dark: [false], labels: [], classes, hatched };
  }
  const title = { estimate: label, uncertainty: _("Margin of error (95%)"), quality: _("Grade by CV") }[view];
  return { ...views[view], title, hatched };
}

// Counts are circles, since shading would make a large and empty area look the most important.
function circleScale(container, { zoom }) {
  const [width, height] = data.map.size;
  const pixels = Math.min(container.clientWidth / width, container.clientHeight / height) * Math.sqrt(width * height);
  const widest = Math.min(46, Math.max(10, (0.9 * zoom * pixels) / Math.sqrt(everyArea.length)));
  const most = everyArea.reduce((highest, area) => Math.max(highest, numberPoor(area)), 1);
  return { most, diameter: (count) => widest * Math.sqrt(Math.max(0, count) / most) };
}

function poorCircles(container, lens) {
  const { diameter } = circleScale(container, lens);
  const drawn = everyArea.filter((area) => numberPoor(area) > 0).sort((a, b) => numberPoor(b) - numberPoor(a));
  const [x, y] = [0, 1].map((i) => drawn.map((area) => data.map.centres[area][i]));
  const size = drawn.map((area) => diameter(numberPoor(area)));
  return dots(x, y, { size, color: ORANGE, opacity: 0.7, line: { color: "#ffffff", width: 0.5 } }, { name: "poor" });
}

function legendEntry(text, className, colour = "") {
  const row = element("div");
  row.append(element("i", "", className), text);
  row.firstChild.style.background = colour;
  return row;
}

function circleEntries(container, lens) {
  const { most, diameter } = circleScale(container, lens);
  const power = 10 ** Math.floor(Math.log10(most));
  const largest = [5, 2, 1].map((step) => step * power).find((count) => count <= most);
  return [largest, largest / 2, largest / 10].filter(Number.isInteger).map((count) => {
    const row = legendEntry(number(count), "circle");
    row.firstChild.style.setProperty("--size", `${diameter(count)}px`);
    row.firstChild.style.width = `${diameter(largest)}px`;
    return row;
  });
}

function fillLegend(legend, container, view, lens) {
  const { title, colours, labels, classes, hatched, noValue = data.noValue } = mapView(view);
  const used = classes.some((shade) => shade >= 0);
  const shades = used ? labels.map((text, shade) => legendEntry(text, "", colours[shade])) : [];
  const missing = view === "uncertainty" ? _("No interval") : _("No estimate");
  const marks = [
    (classes.includes(-1) || uninhabited.length > 0) && legendEntry(missing, "", noValue),
    hatched.size > 0 && legendEntry(state.indicator.doubt, "hatched"),
    view !== "poor" && areas.households.includes(0) && legendEntry(_("Not surveyed"), "dot"),
    data.regions.length > 1 && legendEntry(_("{Region} border"), "border"),
    !state.indicator.graded && element("div", _("Errors not estimated")),
  ].filter(Boolean);
  marks[0]?.classList.add("apart");
  const ordered = view === "poor" ? circleEntries(container, lens) : view === "quality" ? shades : shades.reverse();
  legend.classList.toggle("wordy", labels.some((text) => text.length > 14));
  legend.replaceChildren(element("strong", title), ...ordered, ...marks);
}

// On paper there are no buttons, so the probability and the number get maps of their own.
function fillLegends() {
  if (!data.map) return;
  fillLegend(byId("legend"), byId("map"), state.view, camera);
  for (const figure of document.querySelectorAll("[data-view-of]")) {
    const view = figure.dataset.viewOf;
    figure.hidden = !state.printing || !hasView(view) || view === state.view;
    if (!figure.hidden) fillLegend(figure.firstChild, figure.lastChild, view, WHOLE_MAP);
  }
}

function showView(view) {
  state.view = hasView(view) ? view : "estimate";
  for (const button of document.querySelectorAll("[data-view]")) {
    button.hidden = !hasView(button.dataset.view);
    button.setAttribute("aria-pressed", button.dataset.view === state.view);
  }
  byId("chance").hidden = state.view !== "chance";
  fillLegends();
}

function showViewsOfIndicator() {
  state.chance = 0;
  byId("chance").replaceChildren(...state.indicator.chances.map(({ label }) => new Option(label)));
  showView(state.view);
}

function setUpViews() {
  const change = (view) => {
    state.chance = Math.max(0, byId("chance").selectedIndex);
    showView(view);
    draw(byId("map"));
  };
  for (const button of document.querySelectorAll("[data-view]")) button.addEventListener("click", () => change(button.dataset.view));
  byId("chance").addEventListener("change", () => change("chance"));
}
