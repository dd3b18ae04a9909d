// The report's data, and what every part shares.

const report = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#2563eb", "#ea7a12", "#0f9d76", "#c0399b", "#7c5ce0", "#b59a00", "#0e9bc0", "#d43f3f"];
const TRUTH_COLOUR = "#1b2433";
// Past the palette, hues a golden angle apart, so that no two estimators or sensors share one.
const colourOf = (index) => PALETTE[index] ?? hexColour((index * 137.5) % 360, index % 2 ? 0.35 : 0.55);
const byId = (id) => document.getElementById(id);

report.runs.forEach((run, index) => {
  run.colour = colourOf(index);
  run.shown = true;
});
const hasTruth = report.runs.some((run) => run.error.some(Boolean));
const shownRuns = () => report.runs.filter((run) => run.shown);

function hexColour(hue, lightness) {
  const channel = (offset) => {
    const sector = (offset + hue / 30) % 12;
    const swing = 0.7 * Math.min(lightness, 1 - lightness) * Math.max(-1, Math.min(sector - 3, 9 - sector, 1));
    return Math.round(255 * (lightness - swing)).toString(16).padStart(2, "0");
  };
  return `#${channel(0)}${channel(8)}${channel(4)}`;
}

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
