// Areas in rank order, coloured by whether they differ from the nation or from a chosen area.

function figures(area) {
  const { estimate, lower, upper, nation } = state.indicator;
  return area === null ? nation : { estimate: estimate[area], lower: lower[area], upper: upper[area] };
}

// The same test as share_told_apart in precision.py.
function exceeds(one, other) {
  if (!(one.upper > one.lower && other.upper > other.lower)) return false;
  return one.estimate - other.estimate > Math.hypot(one.estimate - one.lower, other.upper - other.estimate);
}

function rankedAreas() {
  const { estimate, kind } = state.indicator;
  const sign = kind === "welfare" ? 1 : -1;
  return everyArea.filter((area) => estimate[area] !== null).sort((a, b) => sign * (estimate[a] - estimate[b]));
}

function rankingGroups() {
  const reference = figures(state.reference);
  const others = rankedAreas().filter((area) => area !== state.reference);
  const higher = (area) => exceeds(figures(area), reference);
  const lower = (area) => exceeds(reference, figures(area));
  const [high, low] = state.indicator.kind === "welfare" ? [NAVY, ORANGE] : [ORANGE, NAVY];
  return [
    { label: _("higher"), colour: high, members: others.filter(higher) },
    { label: _("cannot be told apart"), colour: GREY, members: others.filter((a) => !higher(a) && !lower(a)) },
    { label: _("lower"), colour: low, members: others.filter(lower) },
  ];
}

charts.ranking = () => {
  const { estimate, lower, upper, label } = state.indicator;
  const order = rankedAreas();
  const scale = valueScale();
  const named = order.length <= MOST_NAMED;
  const rank = new Map(order.map((area, position) => [area, named ? position : position + 1]));
  const [along, across] = named ? ["y", "x"] : ["x", "y"];
  const chosen = { colour: "#000000", members: rank.has(state.reference) ? [state.reference] : [] };
  const traces = [...rankingGroups(), chosen].flatMap(({ colour, members }) => [
    {
      [along]: members.flatMap((area) => [rank.get(area), rank.get(area), null]),
      [across]: members.flatMap((area) => [lower[area], upper[area], null]).map(scale.at),
      mode: "lines",
      line: { color: colour, width: named ? 2 : Math.min(2, Math.max(0.4, 400 / order.length)) },
      opacity: 0.55,
      hoverinfo: "skip",
    },
    {
      [along]: members.map((area) => rank.get(area)),
      [across]: members.map((area) => scale.at(estimate[area])),
      customdata: members,
      mode: "markers",
      marker: { color: colour, size: named ? 7 : order.length > 150 ? 3.5 : 5 },
      hoverinfo: "none",
    },
  ]);
  const reference = figures(state.reference);
  const stripe = (from, to, look) => ({
    ...{ [`${along}ref`]: "paper", [`${along}0`]: 0, [`${along}1`]: 1 },
    ...{ [`${across}0`]: scale.at(from), [`${across}1`]: scale.at(to), layer: "below", ...look },
  });
  const shading = { type: "rect", fillcolor: "rgba(27, 39, 51, 0.09)", line: { width: 0 } };
  const shapes = [
    reference.lower !== null && stripe(reference.lower, reference.upper, shading),
    reference.estimate !== null && stripe(reference.estimate, reference.estimate, { type: "line", line: GUIDE }),
  ].filter(Boolean);
  const ranks = named
    ? namedAxis(order.map((area) => areas.name[area]), { showgrid: false })
    : axis(_("Rank"), { showgrid: false, range: [-order.length / 100, order.length * 1.01 + 1] });
  return {
    height: named ? 110 + (state.printing ? 14 : 18) * order.length : 0,
    traces,
    layout: { [`${along}axis`]: ranks, [`${across}axis`]: scale.axis(label), shapes },
    onHover: showArea,
    onClick(pointer, area) {
      showArea(pointer, area);
      compareWith(area);
    },
  };
};

function fillRankingKey() {
  const entries = rankingGroups().map(({ label, colour, members }) => {
    const entry = element("span");
    entry.append(element("i"), element("b", number(members.length)), ` ${label}`);
    entry.firstChild.style.background = colour;
    return entry;
  });
  byId("ranking-key").replaceChildren(...(state.indicator.graded ? entries : []));
}

function compareWith(area) {
  state.reference = area;
  byId("reference").value = area ?? "";
  fillRankingKey();
  if (window.Plotly) draw(byId("ranking"));
}

function setUpRanking() {
  const withRegion = (area) => (data.regions.length > 1 ? `, ${data.regions[areas.region[area]]}` : "");
  const alphabetical = [...everyArea].sort((a, b) => collator.compare(areas.name[a], areas.name[b]));
  const select = byId("reference");
  select.append(new Option(_("The nation"), ""));
  for (const area of alphabetical) select.append(new Option(areas.name[area] + withRegion(area), area));
  select.addEventListener("change", () => compareWith(select.value === "" ? null : Number(select.value)));
}
