// The page's data and state, number formats, and the tooltip. Names only ever enter the page
// through textContent or plotText, so they stay text.

const data = JSON.parse(document.getElementById("data").textContent);
const areas = data.areas;
const everyArea = areas.id.map((_, area) => area);
const state = { indicator: data.indicators[0], view: "estimate", reference: null, printing: false };
const collator = new Intl.Collator(undefined, { numeric: true });
const byId = (id) => document.getElementById(id);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

// The message, which must be a literal in double quotes, in the page's language.
const _ = (message, values = {}) => data.language.messages[message].map((part, i) => (i % 2 ? values[part] : part)).join("");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Plotly reads some markup in its labels.
function plotText(text, longest = 26) {
  const letters = [...text];
  const short = letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : text;
  return short.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

const SIGNS = { "-": "−", ".": data.language.decimal, ",": data.language.group };
const numberFormats = [];
function number(value, decimals = 0) {
  if (value === null) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  numberFormats[decimals] ??= new Intl.NumberFormat("en", digits);
  return numberFormats[decimals].format(value).replace(/^-(?=[0.]*$)/, "").replace(/[-.,]/g, (sign) => SIGNS[sign]);
}

const percent = (share, decimals = 1) => (share === null ? "–" : data.language.percent.replace("{}", number(share * 100, decimals)));

function shown(value) {
  return (state.indicator.percent ? percent : number)(value, state.indicator.decimals);
}

function interval(area) {
  const { lower, upper } = state.indicator;
  return lower[area] === null ? "–" : `${shown(lower[area])} to ${shown(upper[area])}`;
}

function numberPoor(area) {
  const rate = state.indicator.estimate[area];
  return rate === null ? null : rate * areas.people[area];
}

function areaLines(area) {
  const { label, estimate, lower, quality, kind } = state.indicator;
  const households = areas.households[area];
  const sample = households ? `${number(households)} households surveyed` : "not surveyed";
  if (estimate[area] === null) return ["No estimate", capitalised(sample)];
  return [
    `${label}: ${shown(estimate[area])}`,
    lower[area] === null ? "No interval" : `95% interval: ${interval(area)}`,
    ...(kind === "headcount" ? [`${data.labels.poor}: ${number(numberPoor(area))}`] : []),
    `${capitalised(quality[area])}, ${sample}`,
  ];
}

function showTooltip(pointer, title, subtitle, lines) {
  const tooltip = byId("tooltip");
  const heading = element("strong");
  heading.append(element("bdi", title));
  const place = subtitle ? [element("div", subtitle, "minor")] : [];
  tooltip.replaceChildren(heading, ...place, ...lines.map((line) => element("div", line)));
  Object.assign(tooltip.style, { left: 0, top: 0 });
  tooltip.hidden = false;
  const beside = (at, size, room) => Math.max(4, at + 14 + size > room ? at - 14 - size : at + 14);
  const { clientWidth, clientHeight } = document.documentElement;
  const left = beside(pointer.clientX, tooltip.offsetWidth, clientWidth);
  const top = beside(pointer.clientY, tooltip.offsetHeight, clientHeight);
  Object.assign(tooltip.style, { left: `${left}px`, top: `${top}px` });
}

function showArea(pointer, area, lines = areaLines(area)) {
  const region = data.regions.length > 1 ? data.regions[areas.region[area]] : "";
  showTooltip(pointer, areas.name[area], region, lines);
}

function hideTooltip() {
  byId("tooltip").hidden = true;
}
