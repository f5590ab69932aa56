// The comparison and diagnostic charts. Each function gives Plotly's traces and layout, and may
// give onHover and onClick, which are called with a point's customdata.

const MOST_NAMED = 48;
const NAVY = "#1a4f86";
const ORANGE = "#c4570c";
const GREY = "#98a2ad";
const GUIDE = { color: "#55616e", width: 1, dash: "dot" };

function axis(title, more = {}) {
  const look = { gridcolor: "#e8ebef", zeroline: false, fixedrange: true, ticklabelstandoff: 4 };
  return { ...look, title: { text: plotText(title, 60), standoff: 8 }, ...more };
}

function valueAxis(title, more = {}) {
  const tickformat = state.indicator.percent ? ".2~%" : ",~r";
  return axis(title, { tickformat, tickangle: 0, ...more });
}

// Where most rates are low and a few are high, a square-root scale spreads out the low ones.
const ROOT_TICKS = [0, 0.001, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1];
function valueScale() {
  const known = state.indicator.estimate.filter((value) => value !== null).sort((a, b) => a - b);
  const highest = known.at(-1);
  if (!state.indicator.percent || !(highest > 8 * known[known.length >> 1])) {
    return { at: (value) => value, axis: valueAxis };
  }
  const at = (value) => (value === null ? null : Math.sign(value) * Math.sqrt(Math.abs(value)));
  const rootAxis = (title, { nticks = 12, ...more } = {}) => {
    const room = at(highest) / nticks;
    const ticks = ROOT_TICKS.reduce((kept, tick) => (at(tick) - at(kept.at(-1)) > room ? [...kept, tick] : kept), [0]);
    const ticktext = ticks.map((tick) => percent(tick, tick && tick < 0.01 ? 1 : 0));
    return valueAxis(_("{title} (√ scale)", { title }), { tickvals: ticks.map(at), ticktext, ...more });
  };
  return { at, axis: rootAxis };
}

function namedAxis(names, more = {}) {
  const ticks = { tickvals: names.map((_, i) => i), ticktext: names.map((name) => plotText(name, 20)) };
  return axis("", { ...ticks, range: [names.length - 0.4, -0.6], ...more });
}

// Plotly's automatic margins draw each chart twice, and can fail to settle.
const ruler = document.createElement("canvas").getContext("2d");
function leftMargin({ traces, layout: { yaxis } }, font) {
  ruler.font = `${font.size}px ${font.family}`;
  const widest = (labels) => Math.max(0, ...labels.map((label) => ruler.measureText(label).width));
  if (yaxis.ticktext && !yaxis.title.text) return 12 + widest(yaxis.ticktext.map((text) => text.replace(/&\w+;/g, "&")));
  const ends = yaxis.tickformat === ",~r" ? span(...traces.map((trace) => trace.y)).map(shown) : [];
  return 34 + widest([percent(1, 0), ...ends]);
}

function span(...series) {
  const values = series.flat().filter((value) => value !== null);
  if (!values.length) return [0, 1];
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const padding = (high - low || Math.abs(high) || 1) * 0.04;
  return [low - padding, high + padding];
}

const diagonal = ([low, high]) => ({ type: "line", x0: low, y0: low, x1: high, y1: high, line: GUIDE });
const dots = (x, y, marker, more = {}) => ({ x, y, mode: "markers", marker, hoverinfo: "skip", ...more });
const topLegend = { showlegend: true, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" } };

const charts = {
  agreement(key) {
    const published = state.indicator.methods[0];
    const other = state.indicator.methods.find((method) => method.key === key);
    const scale = valueScale();
    const [x, y] = [published, other].map((method) => method.estimate.map(scale.at));
    const range = span(x, y);
    const marker = { color: NAVY, opacity: 0.55, size: everyArea.length > 150 ? 4.5 : 7 };
    const line = (method, area) => labelled(method.label, shown(method.estimate[area]));
    return {
      // The published figure runs across, so that the survey's noise cannot pass for bias.
      traces: [dots(x, y, marker, { customdata: everyArea, hoverinfo: "none" })],
      layout: {
        xaxis: scale.axis(published.label, { range, nticks: state.indicator.percent ? 7 : 4 }),
        yaxis: scale.axis(other.label, { range, nticks: 7 }),
        shapes: [diagonal(range)],
      },
      onHover: (pointer, area) => showArea(pointer, area, [line(published, area), line(other, area)]),
    };
  },

  precision() {
    const [, unreliable] = data.thresholds;
    const traces = state.indicator.methods.map((method) => {
      const cv = method.cv.filter((value) => value !== null).sort((a, b) => a - b);
      const color = { published: NAVY, direct: GREY }[method.key] ?? ORANGE;
      return {
        name: plotText(method.label, 60),
        x: cv.length ? [0, ...cv] : [],
        y: [0, ...cv.map((_, rank) => (rank + 1) / everyArea.length)],
        mode: "lines",
        line: { color, width: method.key === "published" ? 2.5 : 1.8, shape: "hv" },
        hoverinfo: "skip",
      };
    });
    const widest = Math.min(span(...traces.map((trace) => trace.x))[1], Math.max(1, unreliable * 1.5));
    const range = [0, Math.max(widest, unreliable * 1.2)];
    const threshold = (x) => ({ type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line: GUIDE });
    const layout = {
      xaxis: axis(_("CV (dotted: the grades' limits)"), { tickformat: ".0%", range }),
      yaxis: axis(_("Share of {areas}"), { tickformat: ".0%", range: [0, 1.02] }),
      shapes: data.thresholds.map(threshold),
    };
    return { traces, layout: { ...layout, ...topLegend } };
  },

  benchmark() {
    const { model, direct, margin } = state.indicator.regions;
    const order = data.regions.map((_, region) => region).sort((a, b) => direct[b] - direct[a]);
    const sorted = (values) => order.map((region) => values[region]);
    const rows = order.map((_, row) => row);
    const hover = { customdata: order, hoverinfo: "none" };
    const error_x = { array: sorted(margin), color: GREY, thickness: 1.5, width: 0 };
    const name = _("Survey, with 95% interval");
    const diamond = { color: ORANGE, size: 8, symbol: "diamond" };
    const named = order.length <= MOST_NAMED;
    const unnamed = axis(_("{Regions}, by the survey's figure"), { showticklabels: false, autorange: "reversed" });
    const yaxis = named ? namedAxis(sorted(data.regions)) : unnamed;
    return {
      height: named ? 120 + (state.printing ? 13 : 18) * order.length : 520,
      traces: [
        dots(sorted(direct), rows, { color: "#55616e", size: 7 }, { name, error_x, ...hover }),
        dots(sorted(model), rows, diamond, { name: _("Model alone"), ...hover }),
      ],
      layout: { xaxis: valueAxis(state.indicator.label), yaxis, ...topLegend },
      onHover(pointer, region) {
        const lines = [labelled(_("Survey"), shown(direct[region])), labelled(_("Model alone"), shown(model[region]))];
        showTooltip(pointer, data.regions[region], "", lines);
      },
    };
  },

  quantiles(key) {
    const { label, normal, observed } = data.diagnostics.quantiles[key];
    const range = span(normal, observed);
    return {
      traces: [dots(normal, observed, { color: NAVY, size: 5 })],
      layout: { xaxis: axis(_("Normal quantile"), { range }), yaxis: axis(label, { range }), shapes: [diagonal(range)] },
    };
  },

  residuals() {
    const { fitted, mean, spread } = data.diagnostics.residuals;
    const edge = (sign) => mean.map((value, bin) => value + sign * spread[bin]);
    const band = {
      x: [...fitted, ...[...fitted].reverse()],
      y: [...edge(1), ...edge(-1).reverse()],
      mode: "none",
      fill: "toself",
      fillcolor: "rgba(26, 79, 134, 0.12)",
      hoverinfo: "skip",
    };
    const zero = { type: "line", x0: 0, x1: 1, xref: "paper", y0: 0, y1: 0, line: GUIDE };
    return {
      traces: [band, dots(fitted, mean, { color: NAVY, size: 6 })],
      layout: { xaxis: axis(_("Fitted value")), yaxis: axis(_("Residual")), shapes: [zero] },
    };
  },
};

// Plotly's number formats know the separators, but not where a language puts its percent sign.
function localisePercentSigns(container, layout) {
  for (const side of ["x", "y"].filter((side) => layout[`${side}axis`]?.tickformat?.endsWith("%"))) {
    for (const tick of container.querySelectorAll(`.${side}tick text`)) {
      tick.textContent = tick.textContent.replace(/^(.*\d)%$/, (_all, digits) => data.language.percent.replace("{}", digits));
    }
  }
}

function draw(container) {
  const chart = charts[container.dataset.chart](container.dataset.of, container);
  container.style.height = chart.height ? `${chart.height}px` : "";
  const family = getComputedStyle(document.body).fontFamily;
  const font = { family, size: state.printing ? 10 : 12, color: "#1b2733" };
  const layout = {
    width: container.clientWidth,
    height: container.clientHeight,
    margin: { l: leftMargin(chart, font), r: 18, t: chart.layout.showlegend ? 28 : 8, b: 48 },
    font,
    separators: data.language.decimal + data.language.group,
    paper_bgcolor: "rgba(0, 0, 0, 0)",
    plot_bgcolor: "rgba(0, 0, 0, 0)",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    ...chart.layout,
  };
  const config = { displayModeBar: false, showTips: false, doubleClick: false, scrollZoom: false };
  const drawn = Plotly.react(container, chart.traces, layout, config);
  localisePercentSigns(container, layout);
  const listen = (name, handler) => {
    container.removeAllListeners(name);
    if (handler) container.on(name, ({ event, points }) => handler(event, points?.[0].customdata));
  };
  listen("plotly_hover", chart.onHover);
  listen("plotly_unhover", chart.onHover && hideTooltip);
  listen("plotly_click", chart.onClick ?? chart.onHover);
  return drawn;
}
