// The report's data, and what every part shares.

const report = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#2563eb", "#ea7a12", "#0f9d76", "#c0399b", "#7c5ce0", "#b59a00", "#0e9bc0", "#d43f3f"];
const TRUTH_COLOUR = "#1b2433";
const byId = (id) => document.getElementById(id);

report.runs.forEach((run, index) => {
  run.colour = PALETTE[index % PALETTE.length];
  run.shown = true;
});
const shownRuns = () => report.runs.filter((run) => run.shown);

function unpack(curve) {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
  curve.arrays ??= { t: new Float64Array(bytes(curve.t)), y: new Float32Array(bytes(curve.y)) };
  return curve.arrays;
}

// Strings become text nodes, never markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}
