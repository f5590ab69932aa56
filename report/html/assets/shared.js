// The page's data and state, number formats, and the tooltip. Names only ever enter the page
// through textContent or plotText, so they stay text.

const data = JSON.parse(document.getElementById("data").textContent);
const areas = data.areas;
const everyArea = areas.id.map((_, area) => area);
const state = { indicator: data.indicators[0], view: "estimate", chance: 0, reference: null, printing: false };
const collator = new Intl.Collator(data.language.code, { numeric: true });
const byId = (id) => document.getElementById(id);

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
  return lower[area] === null ? "–" : _("{low} to {high}", { low: shown(lower[area]), high: shown(upper[area]) });
}

const hasPeople = areas.people.some(Boolean);
const countsThePoor = () => hasPeople && state.indicator.kind === "headcount";

function numberPoor(area) {
  const rate = state.indicator.estimate[area];
  return rate === null ? null : rate * areas.people[area];
}

const labelled = (label, value) => _("{label}: {value}", { label, value });

function margin(area) {
  const { margin: margins, percent: isRate, decimals } = state.indicator;
  if (margins[area] === null) return "–";
  return isRate ? `±${number(margins[area] * 100, decimals)}\u00a0${_("pp")}` : `±${number(margins[area], decimals)}`;
}

// As chance in priorities.py.
function chance(probability) {
  if (probability === null) return "–";
  return probability >= 0.995 ? `>${percent(0.99, 0)}` : probability < 0.005 ? `<${percent(0.01, 0)}` : percent(probability, 0);
}

const shownChance = () => state.indicator.chances[state.chance];

function areaLines(area) {
  const { label, estimate, lower, cv, quality, ranks } = state.indicator;
  const households = areas.households[area];
  const sample = households ? labelled(_("Households surveyed"), number(households)) : households === 0 && _("Not surveyed");
  if (estimate[area] === null) return [_("No estimate"), sample].filter(Boolean);
  const rank = ranks && { rank: number(ranks.rank[area]), low: number(ranks.rank_lower[area]), high: number(ranks.rank_upper[area]) };
  return [
    labelled(label, shown(estimate[area])),
    lower[area] === null ? _("No interval") : `${labelled(_("95% interval"), interval(area))} (${margin(area)})`,
    ranks && _("Rank {rank}, between {low} and {high}", rank),
    ranks && labelled(_("Chance of {poorest} fifth"), chance(ranks.fifth[area])),
    state.view === "chance" && labelled(shownChance().label, chance(shownChance().values[area])),
    countsThePoor() && labelled(_("{Poor}"), number(numberPoor(area))),
    hasPeople && labelled(_("Population"), number(areas.people[area])),
    labelled(_("CV"), `${percent(cv[area], 0)} (${data.grades[quality[area]]})`),
    sample,
  ].filter(Boolean);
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
