// The budget slider. Python worked out each stop, so it shows what `povertymap allocate` prints.

const BUDGET_NAMES = 30;

function fillBudget() {
  const key = byId("indicator").value;
  const found = data.budget[key];
  for (const part of document.querySelectorAll('#budget, [href="#budget"]')) part.hidden = !found;
  if (!found) return;
  const choice = byId("budget-way");
  for (const option of choice.options) option.hidden = option.disabled = !found.ways[option.value];
  if (!found.ways[choice.value]) choice.value = "poorest";
  const [way, stops] = [choice.value, found.ways[choice.value]];
  const stop = Math.ceil((byId("budget-size").value * stops.people.length) / 100) - 1;
  const [count, people] = [stops.areas[stop], stops.people[stop]];
  const transfer = Math.max(Number(byId("budget-transfer").value), 0);

  const share = percent(people / stops.people.at(-1));
  const facts = [
    _("{People} served: {n} ({share}).", { n: number(people), share }),
    _("{Areas} chosen: {n} of {all}.", { n: number(count), all: number(found.order.length) }),
    ...(transfer ? [_("Budget: {money}.", { money: number(transfer * people) })] : []),
  ];
  byId("budget-summary").textContent = facts.join(" ");
  byId("budget-size").setAttribute("aria-valuetext", facts[0]);
  for (const row of document.querySelectorAll("#budget [data-measure]")) {
    const written = row.dataset.measure === "reach_gain" ? budgetGain : (value) => percent(value / 1000);
    const [mean, low, high] = stops.measures[row.dataset.measure][stop].map(written);
    row.cells[1].textContent = mean;
    row.cells[2].textContent = _("{low} to {high}", { low, high });
  }
  fillBudgetAreas(way === "poorest" || way === "areas" ? found.order.slice(0, count) : []);
  const size = way === "areas" ? `--areas ${count}` : `--people ${people} --rule ${way}`;
  const money = transfer ? ` --budget ${Number((transfer * people).toPrecision(12))}` : "";
  const line = Object.keys(data.budget).length > 1 ? ` --indicator ${key}` : "";
  byId("budget-command").textContent = `povertymap allocate RELEASE ${size}${money}${line}`;
}

function budgetGain(tenths) {
  return `${tenths > 0 ? "+" : ""}${number(tenths / 10, 1)}\u00a0${_("pp")}`;
}

function fillBudgetAreas(chosen) {
  const names = chosen.slice(0, BUDGET_NAMES).flatMap((area) => [", ", element("bdi", areas.name[area])]);
  byId("budget-areas").replaceChildren(...names.slice(1), chosen.length > BUDGET_NAMES ? ", …" : "");
}

if (byId("budget")) {
  byId("budget").addEventListener("input", fillBudget);
  byId("indicator").addEventListener("change", fillBudget);
  fillBudget();
}
