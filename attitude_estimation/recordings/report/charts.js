// The charts, which share one time axis.

const AXES = ["x", "y", "z"];
const DASHES = ["solid", "dot", "dash", "dashdot"];
const GRID = { gridcolor: "#edf0f5", zerolinecolor: "#d5dae3" };
let timeRange = [0, report.duration || 1];

// Plotly reads a little HTML in its labels.
const literal = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);

// Lifts the pen where the clock goes back, or an angle wraps round.
function points(curve, { scale = 1, wraps = false, lowest = -Infinity } = {}) {
  const { t, y: stored } = unpack(curve);
  const y = stored.map((value) => (value < lowest ? value + 360 : value));
  const out = { x: [], y: [] };
  for (let i = 0; i < t.length; i++) {
    if (i && (t[i] < t[i - 1] || (wraps && Math.abs(y[i] - y[i - 1]) > 270))) {
      out.x.push(t[i]);
      out.y.push(null);
    }
    out.x.push(t[i]);
    out.y.push(Number.isFinite(y[i]) ? scale * y[i] : null);
  }
  return out;
}

// An angle that stays near a half turn, as roll does upside down, is drawn from 0° to 360°.
function lowestAngle(axis) {
  const curve = report.runs.find((run) => run.euler[axis])?.euler[axis];
  return magnitude(curve, 0.1) > 90 ? 0 : -180;
}

function line(curve, name, color, options = {}) {
  if (!curve) return [];
  const style = { color, width: 1.3, ...options.line };
  return [{ ...points(curve, options), name: literal(name), mode: "lines", line: style, ...options.trace }];
}

function band(run, axis, sign) {
  const trace = { fill: "tozeroy", fillcolor: `${run.colour}14`, showlegend: false, hoverinfo: "skip" };
  return line(run.sigma[axis], run.name, `${run.colour}66`, { scale: 3 * sign, line: { width: 0.7 }, trace });
}

function magnitude(curve, quantile) {
  if (!curve) return 0;
  const sizes = unpack(curve).y.filter(Number.isFinite).map(Math.abs).sort();
  return sizes[Math.floor(quantile * (sizes.length - 1))];
}

// Wide enough for every error. A band that starts at 180° is allowed to leave the chart.
function errorRange(runs, axis) {
  const error = Math.max(0, ...runs.map((run) => magnitude(run.error[axis], 1)));
  const bands = Math.max(0, ...runs.map((run) => 3 * magnitude(run.sigma[axis], 0.8)));
  const limit = 1.1 * Math.max(error, Math.min(bands, 5 * error)) || 1;
  return [-limit, limit];
}

// Plotly labels only whole decades, so a curve within one would have no tick.
function logAxis(curves, scale) {
  const sizes = curves.filter(Boolean).flatMap((curve) => [magnitude(curve, 0), magnitude(curve, 1)]);
  const logs = sizes.filter((size) => size > 0).map((size) => Math.log10(scale * size));
  if (!logs.length) return {};
  const range = [Math.min(...logs) - 0.4, Math.max(...logs) + 0.4];
  const steps = range[1] - range[0] < 1.6 ? [1, 2, 5] : range[1] - range[0] < 2.6 ? [1, 3] : [1];
  const stride = Math.ceil((range[1] - range[0]) / 6);
  const tickvals = [];
  for (let power = Math.floor(range[0]); power <= range[1]; power += stride) {
    tickvals.push(...steps.map((step) => Number(`${step}e${power}`)));
  }
  return { type: "log", range, tickvals, ticktext: tickvals.map(String) };
}

function sensorLines(runs, key, shape) {
  return runs.flatMap((run) => run.sensors.flatMap((sensor, index) => {
    if (!magnitude(sensor[key], 1)) return [];
    const lone = report.runs.length === 1;
    const style = lone ? { shape } : { shape, dash: DASHES[index % DASHES.length] };
    const colour = lone ? colourOf(index) : run.colour;
    return line(sensor[key], lone ? sensor.name : `${run.name}: ${sensor.name}`, colour, { line: style });
  }));
}

function eventRow(runs) {
  const events = runs.flatMap((run) => run.events.filter((event) => event.curve).map((event) => ({ ...event, run })));
  const names = events.map(({ name, run }) => literal(report.runs.length > 1 ? `${run.name}: ${name}` : name));
  const traces = events.map(({ curve, fault, run }, row) => {
    const x = Array.from(unpack(curve).t);
    // Marks closer than this cannot be told apart, and each one is a node in the page.
    let last = -Infinity;
    const kept = x.filter((time) => Math.abs(time - last) > report.duration / 1000 && ((last = time), true));
    const marker = { symbol: "line-ns", size: 9, line: { width: 2, color: fault ? "#c0262d" : run.colour } };
    return { x: kept, y: kept.map(() => row), mode: "markers", marker, showlegend: false, hoverinfo: "x" };
  });
  const annotations = names.map((text, y) => (
    { text, y, x: 0, xref: "paper", xanchor: "left", yanchor: "bottom", yshift: 4, showarrow: false }));
  const axis = { showticklabels: false, zeroline: false, dtick: 1, range: [names.length - 0.5, -1], fixedrange: true };
  return { traces, axis, annotations, height: 32 * names.length + 20 };
}

const errorAxes = `about the ${report.runs[0].axes}'s axes`;

// Each chart's rows, for the estimators that are switched on.
const CHARTS = [
  {
    title: "Attitude",
    note: "Drag to zoom all the charts; double-click to go back.",
    rows: (runs) => ["roll", "pitch", "yaw"].map((name, axis) => ({
      label: `${name} (°)`,
      traces: [
        ...runs.flatMap((run) => line(run.euler[axis], run.name, run.colour,
          { wraps: true, lowest: lowestAngle(axis) })).reverse(),
        ...line(runs.find((run) => run.true_euler[axis])?.true_euler[axis], "truth", TRUTH_COLOUR,
          { wraps: true, lowest: lowestAngle(axis), line: { width: 0.9, dash: "dot" } }),
      ],
    })),
  },
  hasTruth ? {
    title: "Error and 3σ",
    note: `True minus estimated, ${errorAxes}. The shading is each estimator's own 3σ.`,
    rows: (runs) => AXES.map((name, axis) => ({
      label: `${name} (°)`,
      axis: { range: errorRange(runs, axis) },
      traces: [
        ...runs.flatMap((run) => [...band(run, axis, 1), ...band(run, axis, -1)]),
        ...runs.flatMap((run) => line(run.error[axis], run.name, run.colour)).reverse(),
      ],
    })),
  } : {
    title: "3σ uncertainty",
    note: `Each estimator's own, ${errorAxes}. There is no truth to compare it with.`,
    rows: (runs) => AXES.map((name, axis) => ({
      label: `${name} (°)`,
      axis: logAxis(runs.map((run) => run.sigma[axis]), 3),
      traces: runs.flatMap((run) => line(run.sigma[axis], run.name, run.colour, { scale: 3 })),
    })),
  },
  {
    title: "Gyro bias",
    note: "In the body's axes.",
    otherwise: "No estimator here learns a bias.",
    rows: (runs) => AXES.map((name, axis) => ({
      label: `${name} (°/s)`,
      height: 90,
      traces: runs.filter((run) => run.bias.some((curve) => magnitude(curve, 1)))
        .flatMap((run) => line(run.bias[axis], run.name, run.colour)),
    })),
  },
  {
    title: "Innovations",
    note: "χ² per degree of freedom: of each update, and smoothed for each sensor. Far above 1, the data are noisier than the estimator expects.",
    otherwise: "No sensor has redundant measurements to test.",
    rows: (runs) => [
      { label: "each update", height: 150, traces: runs.flatMap((run) => line(run.innovation[0], run.name, run.colour)).reverse() },
      { label: "each sensor", height: 150, named: true, traces: sensorLines(runs, "innovation", "linear") },
    ].filter((row) => row.traces.length),
  },
  {
    title: "Rejected data",
    note: "Measurements rejected so far.",
    otherwise: "Nothing was rejected.",
    rows: (runs) => [{ label: "count", axis: { rangemode: "tozero" }, traces: sensorLines(runs, "rejected", "hv") }],
  },
  { title: "Status and faults", note: "Faults are red.", otherwise: "No flag or fault was raised.", rows: (runs) => [eventRow(runs)] },
];

function figure(rows) {
  const layout = {
    height: rows.reduce((sum, row) => sum + (row.height ?? 115), 70),
    modebar: { orientation: "v" }, // in the right margin, clear of the legend
    margin: { l: 62, r: 40, t: 30, b: 40 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#475467" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x",
    annotations: rows.flatMap((row) => row.annotations ?? []),
    xaxis: { ...GRID, title: { text: "time (s)", standoff: 4 }, anchor: "free", position: 0, range: [...timeRange], zeroline: false },
  };
  const traces = rows.flatMap((row, index) => {
    const suffix = index ? index + 1 : "";
    const top = 1 - index / rows.length;
    const domain = [Math.max(0, top - (rows.length > 1 ? 0.9 / rows.length : 1)), top];
    layout[`yaxis${suffix}`] = { ...GRID, domain, title: { text: row.label }, hoverformat: ".4~g", ...row.axis };
    return row.traces.map((trace) => ({ showlegend: !index || Boolean(row.named), legendgroup: trace.name, yaxis: `y${suffix}`, ...trace }));
  });
  return { traces, layout };
}

function followZoom(source, change) {
  const reset = change["xaxis.autorange"];
  const range = reset ? [0, report.duration || 1] : [...source.layout.xaxis.range];
  if (!reset && range.every((end, index) => end === timeRange[index])) return;
  timeRange = range;
  for (const { node } of CHARTS) {
    if (node.data && (reset || node !== source)) Plotly.relayout(node, { "xaxis.range": [...range] });
  }
}

async function drawCharts(onHover) {
  for (const chart of CHARTS) {
    if (!chart.node) {
      chart.node = element("div");
      chart.caption = element("p", "note");
      byId("charts").append(element("section", "", element("h2", "", chart.title), chart.caption, chart.node));
    }
    const { traces, layout } = figure(chart.rows(shownRuns()));
    Plotly.purge(chart.node);
    chart.caption.textContent = traces.length ? chart.note : chart.otherwise ?? "No estimator is switched on.";
    if (!traces.length) continue;
    await Plotly.newPlot(chart.node, traces, layout, {
      responsive: true,
      displaylogo: false,
      doubleClick: "autosize",
      modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]],
    });
    chart.node.on("plotly_relayout", (change) => followZoom(chart.node, change));
    chart.node.on("plotly_hover", (event) => onHover(event.points[0].x));
  }
}
