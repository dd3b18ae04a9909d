// The heading and the tables.

const degrees = (value) => `${Number(value.toPrecision(3))}°`;
const percent = (value) => `${(100 * value).toFixed(1)}%`;
const whole = (value) => value.toLocaleString("en");

// A column is [title, value of a row, format if it is a number, whether the least is best].
function fillTable(id, columns, rows, otherwise) {
  if (!rows.length) return byId(id).append(element("p", "note", otherwise));
  const cell = ([, value, format, ranked], row) => {
    if (!format) return element("td", "", value(row));
    if (value(row) == null) return element("td", "number", "–");
    const least = Math.min(...rows.map((other) => value(other) ?? Infinity));
    const best = ranked && rows.length > 1 && value(row) === least;
    return element("td", best ? "number best" : "number", format(value(row)));
  };
  const titles = columns.map(([title, , format]) => element("th", format ? "number" : "", title));
  const lines = rows.map((row) => element("tr", "", ...columns.map((column) => cell(column, row))));
  byId(id).append(element("table", "", element("tr", "", ...titles), ...lines));
}

function runSwitch(name, onChange) {
  const run = report.runs.find((other) => other.name === name);
  const box = Object.assign(element("input"), { type: "checkbox", checked: true });
  box.style.accentColor = run.colour;
  box.onchange = () => {
    run.shown = box.checked;
    onChange();
  };
  return element("label", "", box, name);
}

function showHeading({ input, checks, passed, choices }) {
  const name = input.split("/").pop() || input;
  document.title = `${name}: attitude report`;
  byId("title").textContent = name;
  const isDate = report.start > 6e8 && report.start < 4.2e9;
  const date = () => `${new Date(1000 * report.start).toISOString().slice(0, 19).replace("T", " ")} UTC`;
  const start = isDate ? date() : `${report.start.toFixed(3)} s`;
  const stride = Math.max(...report.runs.map((run) => run.stride));
  const detail = stride > 1 ? ` · curves keep the lowest and highest of every ${stride} samples` : "";
  byId("subtitle").textContent = `${report.duration.toFixed(1)} s from ${start}${detail}`;
  Object.assign(byId("verdict"), {
    hidden: !checks.length,
    className: passed ? "" : "failed",
    textContent: passed ? "Passed" : "Failed",
  });
  byId("truth-note").hidden = !hasTruth;
  byId("choices").append(...choices.map((text) => element("li", "", text)));
}

function showTables({ estimators }, onChange) {
  const errorColumns = [
    ["RMS error", (row) => row.error?.rms_deg, degrees, true],
    ["Heading RMS", (row) => row.error?.heading_rms_deg, degrees, true],
    ["Tilt RMS", (row) => row.error?.tilt_rms_deg, degrees, true],
    ["Largest error", (row) => row.error?.max_deg, degrees, true],
    ["Inside 3σ", (row) => row.error?.coverage, percent],
    ["Mean NEES (ideal 3)", (row) => row.error?.mean_nees, (value) => value.toFixed(2)],
  ];
  fillTable("comparison", [
    ["Estimator", (row) => runSwitch(row.name, onChange)],
    ...(estimators.some((row) => row.error) ? errorColumns : []),
    ["Estimates", (row) => row.estimates, whole],
    ["Rejected", (row) => row.sensors.reduce((sum, sensor) => sum + sensor.rejected, 0), whole],
  ], estimators);

  const each = (rows) => estimators.flatMap((result) => rows(result).map((row) => ({ ...row, of: result.name })));
  const owner = ["Estimator", (row) => row.of];
  fillTable("sensors", [
    owner,
    ["Input", (row) => row.origin],
    ["Frame", (row) => row.frame],
    ["Received", (row) => row.received, whole],
    ["Accepted", (row) => row.accepted, whole],
    ["Rejected", (row) => row.rejected, whole],
  ], each((result) => result.sensors), "None.");
  fillTable("faults", [
    owner,
    ["Input", (row) => row.origin],
    ["First at", (row) => row.first_at],
    ["Times", (row) => row.count, whole],
    ["Latest cause", (row) => row.text],
  ], each((result) => result.faults), "None.");
  fillTable("parameters", [
    owner,
    ["Parameter", (row) => row.name],
    ["Value", (row) => JSON.stringify(row.value)],
  ], each((result) => Object.entries(result.parameters).map(([name, value]) => ({ name, value }))), "None.");
}
