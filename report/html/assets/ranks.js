// Each area's rank with its 95% interval: the head of the list by name, or every area.

const NAMED_RANKS = 25;
const FIFTH = 0.2;

charts.ranks = () => {
  const { order, ranks } = state.indicator;
  const listed = byId("ranks-shown").value === "all" ? [...order].sort((a, b) => ranks.rank[a] - ranks.rank[b]) : order.slice(0, NAMED_RANKS);
  const named = listed.length <= MOST_NAMED;
  const likely = (area) => ranks.fifth[area] >= 0.5;
  const traces = [[ORANGE, true], [NAVY, false]].flatMap(([color, isLikely]) => {
    const rows = listed.map((area, row) => ({ area, row })).filter(({ area }) => likely(area) === isLikely);
    const members = rows.map(({ area }) => area);
    return [
      {
        x: members.flatMap((area) => [ranks.rank_lower[area], ranks.rank_upper[area], null]),
        y: rows.flatMap(({ row }) => [row, row, null]),
        mode: "lines",
        line: { color, width: named ? 2 : Math.min(2, Math.max(0.4, 300 / listed.length)) },
        opacity: 0.55,
        hoverinfo: "skip",
      },
      dots(members.map((area) => ranks.rank[area]), rows.map(({ row }) => row), { color, size: named ? 7 : 3.5 }, { customdata: members, hoverinfo: "none" }),
    ];
  });
  const last = Math.max(order.length * FIFTH, ...listed.map((area) => ranks.rank_upper[area]));
  const fifth = { type: "rect", x0: 0.5, x1: order.length * FIFTH + 0.5, yref: "paper", y0: 0, y1: 1, layer: "below" };
  const unnamed = axis(_("{Areas}, in rank order"), { showticklabels: false, autorange: "reversed" });
  return {
    height: named ? 70 + (state.printing ? 13 : 18) * listed.length : 460,
    traces,
    layout: {
      xaxis: axis(_("Rank"), { range: [0.5 - last / 100, last * 1.01 + 0.5], tickformat: ",d", ...(last < 12 && { dtick: 1 }) }),
      yaxis: { ...(named ? namedAxis(listed.map((area) => areas.name[area])) : unnamed), showgrid: false },
      shapes: [{ ...fifth, fillcolor: "rgba(196, 87, 12, 0.09)", line: { width: 0 } }],
    },
    onHover: showArea,
  };
};

function showRanks() {
  const { ranks, order } = state.indicator;
  byId("ranks-card").hidden = !ranks;
  byId("ranks-shown").parentElement.hidden = order.length <= NAMED_RANKS;
}

function setUpRanks() {
  byId("ranks-shown").append(new Option(_("The first {n}", { n: number(NAMED_RANKS) }), "first"), new Option(_("All"), "all"));
  byId("ranks-shown").addEventListener("change", () => window.Plotly && draw(byId("ranks")));
}
