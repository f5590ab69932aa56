// The choropleth. Borders arrive on a plane, so they are ordinary filled traces: one for each
// colour rather than for each area, which stays quick with thousands of areas.

const MOST_ZOOM = 64;
const WHOLE_MAP = { zoom: 1, centre: data.map?.size.map((length) => length / 2) };
const camera = { ...WHOLE_MAP };

function decodeRing(moves) {
  const ring = { x: [], y: [] };
  for (let i = 0, x = 0, y = 0; i < moves.length; i += 2) {
    ring.x.push((x += moves[i]));
    ring.y.push((y += moves[i + 1]));
  }
  return ring;
}

const decodeShapes = (shapes = []) => shapes.map((rings) => rings.map(decodeRing));
const areaShapes = decodeShapes(data.map?.areas);
const regionShapes = decodeShapes(data.map?.regions);
const [uninhabited] = decodeShapes(data.map ? [data.map.uninhabited] : []);

function outlineTrace(rings, color, width, more = {}) {
  const joined = (axisName) => rings.flatMap((ring) => [...ring[axisName], null]);
  const line = { color, width, simplify: false };
  return { x: joined("x"), y: joined("y"), mode: "lines", line, hoverinfo: "skip", ...more };
}

// Plotly can only tell which trace is under the pointer, so the area is found by the even-odd rule.
function areaAt(x, y) {
  return areaShapes.findIndex((rings) => {
    let inside = false;
    for (const ring of rings) {
      for (let i = 1; i < ring.x.length; i++) {
        if (ring.y[i] > y === ring.y[i - 1] > y) continue;
        const along = (y - ring.y[i]) / (ring.y[i - 1] - ring.y[i]);
        if (x < ring.x[i] + along * (ring.x[i - 1] - ring.x[i])) inside = !inside;
      }
    }
    return inside;
  });
}

function mapRanges(container, { zoom, centre }) {
  const pixels = [container.clientWidth, container.clientHeight];
  const step = (1.02 * Math.max(...data.map.size.map((length, i) => length / pixels[i]))) / zoom;
  return centre.map((middle, i) => [-0.5, 0.5].map((side) => middle + side * step * pixels[i]));
}

// The printed copies name their view, and are never zoomed.
charts.map = (fixedView, container) => {
  const [view, lens] = fixedView ? [fixedView, WHOLE_MAP] : [state.view, camera];
  const { colours, dark, classes, hatched, noValue = data.noValue } = mapView(view);
  const isHatched = (area) => hatched.has(area);
  const ringsWhere = (test) => everyArea.filter(test).flatMap((area) => areaShapes[area]);
  const density = Math.min(1, (14 * lens.zoom) / Math.sqrt(everyArea.length));
  const filled = (rings, fillcolor, isDark, more) => {
    const border = isDark ? "rgba(255, 255, 255, 0.55)" : "rgba(70, 55, 40, 0.4)";
    return outlineTrace(rings, border, 0.6 * density, { fill: "toself", fillcolor, ...more });
  };
  const fills = colours.flatMap((colour, shade) => {
    const fgcolor = dark[shade] ? "#ffffff" : "#55616e";
    const fillpattern = { shape: "/", size: 5, solidity: 0.16, bgcolor: colour, fgcolor, fgopacity: 0.8 };
    return [
      filled(ringsWhere((area) => classes[area] === shade && !isHatched(area)), colour, dark[shade]),
      filled(ringsWhere((area) => classes[area] === shade && isHatched(area)), colour, dark[shade], { fillpattern }),
    ];
  });
  const unsampled = everyArea.filter((area) => areas.households[area] === 0).map((area) => data.map.centres[area]);
  const marker = { color: "#ffffff", size: 6 * density, line: { color: "#1b2733", width: 1.1 * density } };
  const traces = [
    filled([...uninhabited, ...ringsWhere((area) => classes[area] < 0)], noValue),
    ...fills,
    outlineTrace(regionShapes.flat(), "#4a4036", 0.9),
    view === "poor" ? poorCircles(container, lens) : dots(unsampled.map(([x]) => x), unsampled.map(([, y]) => y), marker, { name: "unsampled" }),
  ];
  const [xaxis, yaxis] = mapRanges(container, lens).map((range) => ({ visible: false, range }));
  container.classList.toggle("zoomed", lens.zoom > 1);
  // Until it is zoomed the map takes no drags, so that a finger can scroll the page across it.
  const dragmode = lens.zoom > 1 ? "pan" : false;
  return {
    traces: traces.filter((trace) => trace.x.length),
    layout: { xaxis, yaxis, dragmode, hovermode: false, margin: { l: 0, r: 0, t: 0, b: 0 } },
  };
};

function pointOnMap({ clientX, clientY }, map = byId("map")) {
  const { layout } = map;
  const box = map.getBoundingClientRect();
  const within = ([low, high], share) => low + share * (high - low);
  return [
    within(layout.xaxis.range, (clientX - box.left) / box.width),
    within(layout.yaxis.range, (box.bottom - clientY) / box.height),
  ];
}

function highlight(area) {
  const loop = ({ x, y }) => `M${x.map((value, i) => `${value},${y[i]}`).join("L")}Z`;
  const path = areaShapes[area]?.map(loop).join("");
  if (path === byId("map").layout.shapes?.[0]?.path) return;
  const outline = { type: "path", path, line: { color: "#14304f", width: 2.2 } };
  Plotly.relayout(byId("map"), { shapes: path ? [outline] : [] });
}

function zoomMap(factor, towards) {
  const { xaxis, yaxis } = byId("map").layout;
  camera.zoom = Math.min(MOST_ZOOM, Math.max(1, camera.zoom * factor));
  const middles = [xaxis, yaxis].map(({ range }) => (range[0] + range[1]) / 2);
  camera.centre = camera.zoom > 1 ? (towards ?? middles) : WHOLE_MAP.centre;
  fillLegends();
  draw(byId("map"));
}

function setUpMap() {
  const map = byId("map");
  draw(map);
  const point = (event) => {
    const area = areaAt(...pointOnMap(event));
    if (!event.buttons) highlight(area);
    if (area < 0) hideTooltip();
    else showArea(event, area, state.view === "change" ? changeLines(area) : areaLines(area));
  };
  map.addEventListener("pointermove", (event) => event.pointerType === "mouse" && point(event));
  map.addEventListener("pointerdown", point);
  map.addEventListener("pointerleave", (event) => {
    if (event.pointerType !== "mouse") return;
    hideTooltip();
    if (!event.buttons) highlight(-1);
  });
  map.addEventListener("dblclick", (event) => zoomMap(2, pointOnMap(event)));
  map.on("plotly_relayout", () => {
    camera.centre = [map.layout.xaxis, map.layout.yaxis].map(({ range }) => (range[0] + range[1]) / 2);
  });
  byId("zoom-in").addEventListener("click", () => zoomMap(2));
  byId("zoom-out").addEventListener("click", () => zoomMap(1 / 2));
  byId("zoom-reset").addEventListener("click", () => zoomMap(0));
}
