// The table of areas: search, sort, and a first page that keeps the report short.

const FIRST_ROWS = 15;
const GRADES = ["reliable", "caution", "unreliable"];
const listing = { column: "estimate", descending: true, expanded: false };

const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const regionOf = (area) => data.regions[areas.region[area]];
const searchable = everyArea.map((area) => folded([areas.name[area], regionOf(area), areas.id[area]].join(" ")));

function priority() {
  const positions = new Map(state.indicator.order.map((area, position) => [area, -position]));
  return (area) => positions.get(area) ?? null;
}

function tableColumns() {
  const { label, estimate, lower, margin: margins, cv, quality, ranks } = state.indicator;
  const text = (key, title, value) => ({ key, title, value, show: value, isText: true });
  const figure = (key, title, value, show = (area) => number(value(area))) => ({ key, title, value, show });
  return [
    text("name", _("{Area}"), (area) => areas.name[area]),
    figure("estimate", label, (area) => estimate[area], (area) => shown(estimate[area])),
    figure("margin", _("Margin of error"), (area) => margins[area], margin),
    figure("interval", _("95% interval"), (area) => lower[area], interval),
    ranks && figure("chance", _("Chance of {poorest} fifth"), priority(), (area) => chance(ranks.fifth[area])),
    countsThePoor() && figure("poor", _("{Poor}"), numberPoor),
    hasPeople && figure("people", _("Population"), (area) => areas.people[area]),
    !areas.households.includes(null) && figure("households", _("Households surveyed"), (area) => areas.households[area]),
    figure("cv", _("CV"), (area) => cv[area], (area) => percent(cv[area], 0)),
    figure("grade", _("Grade by CV"), (area) => GRADES.indexOf(quality[area]), (area) => data.grades[quality[area]]),
    data.regions.length > 1 && text("region", _("{Region}"), regionOf),
  ].filter(Boolean);
}

const cellClass = (column) => (column.isText || column.key === "grade" ? column.key : `number ${column.key}`);

function headerCell(column) {
  const cell = element("th", "", cellClass(column));
  const button = element("button", column.title);
  cell.scope = "col";
  // Browsers leave buttons out of the header that they repeat on each printed page.
  cell.append(state.printing ? column.title : button);
  if (column.key === listing.column) cell.ariaSort = listing.descending ? "descending" : "ascending";
  button.addEventListener("click", () => {
    listing.descending = column.key === listing.column ? !listing.descending : !column.isText;
    listing.column = column.key;
    fillTable();
    document.querySelector("#estimates [aria-sort] button").focus();
  });
  return cell;
}

function tableRow(area, columns) {
  const row = element("tr");
  for (const column of columns) {
    const cell = row.appendChild(element("td", "", cellClass(column)));
    if (column.key === "name") {
      const { colours, classes } = state.indicator.precision;
      cell.appendChild(element("i")).style.background = colours[classes[area]] ?? "none";
    }
    cell.append(column.isText ? element("bdi", column.show(area)) : column.show(area));
  }
  return row;
}

// Areas with no value come last whichever way the column is sorted.
function inOrder(column) {
  const sign = listing.descending ? -1 : 1;
  return (a, b) => {
    const [one, other] = [column.value(a), column.value(b)];
    if (one === null || other === null) return (one === null) - (other === null);
    return sign * (column.isText ? collator.compare(one, other) : one - other);
  };
}

function fillTable() {
  const columns = tableColumns();
  const words = folded(byId("search").value).split(/\s+/);
  const found = everyArea.filter((area) => words.every((word) => searchable[area].includes(word)));
  found.sort(inOrder(columns.find((column) => column.key === listing.column) ?? { value: priority() }));
  const rows = listing.expanded || state.printing ? found : found.slice(0, FIRST_ROWS);
  const body = element("tbody");
  for (const area of rows) body.append(tableRow(area, columns));
  byId("estimates").tHead.rows[0].replaceChildren(...columns.map(headerCell));
  byId("estimates").tBodies[0].replaceWith(body);
  const count = _("{shown} of {total} {areas}", { shown: number(rows.length), total: number(everyArea.length) });
  byId("count").textContent = found.length ? count : _("No {area} matches");
  byId("more").hidden = found.length <= FIRST_ROWS;
  byId("more").textContent = listing.expanded ? _("Show fewer") : _("Show all {n} {areas}", { n: number(found.length) });
}

// The order of the first screen's list, whether or not there is a column of chances.
function sortPoorestFirst() {
  Object.assign(listing, { column: "chance", descending: true });
}

function setUpTable() {
  byId("search").addEventListener("input", fillTable);
  byId("more").addEventListener("click", () => {
    listing.expanded = !listing.expanded;
    fillTable();
    if (!listing.expanded) byId("listing").scrollIntoView();
  });
}
