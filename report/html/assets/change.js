// The change since the round before: its map, and one place's series. Places are numbered through
// the areas, then the regions, then the nation.

const NATION = everyArea.length + data.regions.length;
const shownChange = () => data.change?.indicators[state.indicator.key];
const chosenPlace = () => Number(byId("change-place").value);

function changeLines(place) {
  const { change, lower, upper, p_fall } = shownChange();
  const { percent: isRate, decimals } = state.indicator;
  const signed = (value) => (value > 0 ? "+" : "") + (isRate ? `${number(value * 100, decimals)}\u00a0${_("pp")}` : number(value, decimals));
  if (change[place] === null) return [_("No estimate")];
  const figure = labelled(_("Change"), signed(change[place]));
  if (lower[place] === null) return [figure, _("No interval")];
  const ends = _("{low} to {high}", { low: signed(lower[place]), high: signed(upper[place]) });
  return [figure, labelled(_("95% interval"), ends), labelled(_("Probability of a fall"), chance(p_fall[place]))];
}

charts.change = (_of, container) => {
  const chart = charts.map("change", container);
  chart.traces.push(outlineTrace(areaShapes[chosenPlace()] ?? [], "#14304f", 2.2));
  return chart;
};

charts.series = () => {
  const { series, alone, lower, upper } = shownChange();
  const { days, rounds } = data.change;
  const place = chosenPlace();
  const line = (of, name, look) => ({ x: days, y: series.map((round) => round[of]), name: plotText(name), mode: "lines+markers", line: look, hoverinfo: "skip" });
  const [then, now] = days.slice(-2);
  const last = series.at(-1)[place];
  const before = (change) => (state.indicator.percent ? Math.min(1, Math.max(0, last - change)) : last - change);
  const traces = [
    lower[place] !== null && last !== null && { x: [then, now, then], y: [before(lower[place]), last, before(upper[place])], mode: "none", fill: "toself", fillcolor: "rgba(26, 79, 134, 0.12)", hoverinfo: "skip", showlegend: false },
    place !== NATION && line(NATION, _("Nation"), { color: GREY, dash: "dot" }),
    line(place, byId("change-place").selectedOptions[0].text, { color: NAVY }),
    dots([then], [alone[place]], { color: ORANGE, size: 9, symbol: "circle-open" }, { name: _("Separate estimate") }),
  ].filter(Boolean);
  const xaxis = axis(_("Round"), { tickvals: days, ticktext: rounds.map((name) => plotText(name, 14)) });
  return { traces, layout: { xaxis, yaxis: valueAxis(state.indicator.label), ...topLegend } };
};

function showChange() {
  if (!data.change) return;
  const found = shownChange();
  byId("change-summary").textContent = found?.summary ?? _("No change is published for this indicator. The notes say why.");
  for (const part of byId("change").querySelectorAll(".pair, .reading")) part.hidden = !found;
  if (!found) return;
  byId("change-figures").textContent = changeLines(chosenPlace()).join(" · ");
  if (data.map) fillLegend(byId("change-legend"), byId("change-map"), "change", WHOLE_MAP);
}

function setUpChange() {
  if (!data.change) return;
  const [select, map] = [byId("change-place"), byId("change-map")];
  const group = (label, names, first) => {
    const options = names.map((name, i) => new Option(name, first + i)).sort((a, b) => collator.compare(a.text, b.text));
    const made = Object.assign(element("optgroup"), { label });
    for (const option of options) made.append(option);
    return made;
  };
  const regions = data.regions.length > 1 ? [group(_("{Regions}"), data.regions, everyArea.length)] : [];
  select.append(new Option(_("Nation"), NATION), ...regions, group(_("{Areas}"), areas.name, 0));
  const choose = () => {
    showChange();
    if (window.Plotly) byId("change").querySelectorAll("[data-chart]").forEach((chart) => draw(chart));
  };
  select.addEventListener("change", choose);
  const point = (event) => {
    const area = map.layout ? areaAt(...pointOnMap(event, map)) : -1;
    if (area < 0) return hideTooltip();
    showArea(event, area, changeLines(area));
    if (event.type !== "pointerdown") return;
    select.value = area;
    choose();
  };
  map?.addEventListener("pointermove", (event) => event.pointerType === "mouse" && point(event));
  map?.addEventListener("pointerdown", point);
  map?.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hideTooltip());
}
