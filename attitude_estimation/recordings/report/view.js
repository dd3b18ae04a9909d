// The body in three dimensions. A plain canvas needs no WebGL, which remote desktops often lack.

const WORLD_LABELS = { enu: ["E", "N", "U"], ned: ["N", "E", "D"], nwu: ["N", "W", "U"], gcrs: ["X", "Y", "Z"] };
const AXIS_COLOURS = ["#dc2626", "#16a34a", "#2563eb"];
const HALF_SIZE = [0.55, 0.36, 0.13];
const UNIT = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const view = { time: 0, azimuth: 0.6, elevation: 0.45, playing: false };

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const times = (a, factor) => a.map((value) => value * factor);

function rotate(q, v) {
  const twice = times(cross(q, v), 2);
  return cross(q, twice).map((value, i) => v[i] + q[3] * twice[i] + value);
}

function attitudeAt(curve, time) {
  if (!curve) return null;
  const { t, y } = unpack(curve);
  const next = t.findIndex((other) => other > time);
  const after = next < 0 ? t.length - 1 : next;
  const before = next < 0 ? after : Math.max(after - 1, 0);
  const [a, b] = [before, after].map((index) => Array.from(y.subarray(4 * index, 4 * index + 4)));
  const share = before === after ? 0 : (time - t[before]) / (t[after] - t[before]);
  const blend = a.map((value, i) => (1 - share) * value + (dot(a, b) < 0 ? -share : share) * b[i]);
  const length = Math.hypot(...blend);
  return length > 0 ? times(blend, 1 / length) : null;
}

// World axes to [right, up, towards the viewer], with the sky at the top.
function toCamera([x, y, z], world) {
  if (world === "ned") [y, z] = [-y, -z];
  const depth = x * Math.cos(view.azimuth) + y * Math.sin(view.azimuth);
  const [cos, sin] = [Math.cos(view.elevation), Math.sin(view.elevation)];
  return [y * Math.cos(view.azimuth) - x * Math.sin(view.azimuth), z * cos - depth * sin, depth * cos + z * sin];
}

function faces() {
  return [0, 1, 2].flatMap((axis) => [1, -1].map((side) => ({
    normal: times(UNIT[axis], side),
    corners: [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map(([u, v]) =>
      HALF_SIZE.map((half, i) => half * [side, u, v][(i - axis + 3) % 3])),
  })));
}

function makePen(canvas, world) {
  const size = canvas.clientWidth;
  canvas.width = canvas.height = size * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(context, { font: "600 13px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  const place = (point) => {
    const [right, up] = toCamera(point, world);
    return [size * (0.5 + 0.38 * right), size * (0.5 - 0.38 * up)];
  };
  return {
    depth: (point) => toCamera(point, world)[2],
    path(corners, strokeStyle, { lineWidth = 1, dash = [], fillStyle } = {}) {
      Object.assign(context, { strokeStyle, lineWidth, fillStyle }).setLineDash(dash);
      context.beginPath();
      corners.forEach((corner) => context.lineTo(...place(corner)));
      if (fillStyle) context.fill();
      context.stroke();
    },
    label(point, text, fillStyle) {
      Object.assign(context, { fillStyle }).fillText(text, ...place(point));
    },
  };
}

function drawWorld(pen, world) {
  const ring = Array.from({ length: 65 }, (_, i) => [Math.cos(i * Math.PI / 32), Math.sin(i * Math.PI / 32), 0]);
  pen.path(ring, "#d5dae3", { fillStyle: "#f6f8fb" });
  UNIT.forEach((axis, i) => {
    pen.path([[0, 0, 0], times(axis, 1.12)], "#b3bbc9");
    pen.label(times(axis, 1.22), WORLD_LABELS[world][i], "#8892a4");
  });
}

function drawSolid(pen, q, colour) {
  const drawAxes = (inFront) => UNIT.forEach((axis, i) => {
    const direction = rotate(q, axis);
    if (pen.depth(direction) > 0 !== inFront) return;
    pen.path([times(direction, HALF_SIZE[i]), times(direction, 0.9)], AXIS_COLOURS[i], { lineWidth: 3 });
    pen.label(direction, AXES[i], AXIS_COLOURS[i]);
  });
  drawAxes(false);
  for (const { normal, corners } of faces()) {
    const facing = pen.depth(rotate(q, normal));
    const fillStyle = `hsl(218 45% ${68 + 24 * facing}%)`;
    if (facing > 0) pen.path(corners.map((corner) => rotate(q, corner)), colour, { lineWidth: 1.5, fillStyle });
  }
  drawAxes(true);
}

function drawOutline(pen, q, colour, dash) {
  for (const { normal, corners } of faces()) {
    if (pen.depth(rotate(q, normal)) > 0) pen.path(corners.map((corner) => rotate(q, corner)), colour, { dash });
  }
}

function describe([x, y, z, w]) {
  const angles = {
    roll: Math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
    pitch: Math.asin(Math.max(-1, Math.min(1, 2 * (w * y - z * x)))),
    yaw: Math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
  };
  return Object.entries(angles).map(([name, angle]) => `${name} ${(angle * 180 / Math.PI).toFixed(1)}°`).join(", ");
}

function drawView(time = view.time) {
  view.time = byId("scrub").value = Math.max(0, Math.min(time, report.duration));
  const [first, ...others] = shownRuns().filter((run) => run.quaternion);
  const { world } = first ?? report.runs[0];
  const pen = makePen(byId("view"), world);
  drawWorld(pen, world);
  byId("readout").textContent = "";
  if (!first) return;
  const attitude = attitudeAt(first.quaternion, view.time);
  drawSolid(pen, attitude, first.colour);
  others.forEach((run) => drawOutline(pen, attitudeAt(run.quaternion, view.time), run.colour, []));
  const truth = attitudeAt(first.true_quaternion, view.time);
  if (truth) drawOutline(pen, truth, TRUTH_COLOUR, [4, 4]);
  byId("readout").textContent = `${first.name} at ${view.time.toFixed(2)} s\n${describe(attitude)}`;
}

function setPlaying(playing) {
  cancelAnimationFrame(view.frame);
  view.playing = playing;
  byId("play").textContent = playing ? "Pause" : "Play";
  if (!playing) return;
  if (view.time >= report.duration) view.time = 0;
  let last;
  const advance = (now) => {
    drawView(view.time + Number(byId("speed").value) * (now - (last ?? now)) / 1000);
    last = now;
    if (view.time < report.duration) view.frame = requestAnimationFrame(advance);
    else setPlaying(false);
  };
  view.frame = requestAnimationFrame(advance);
}

function startView() {
  Object.assign(byId("scrub"), { max: report.duration, oninput: (event) => drawView(Number(event.target.value)) });
  byId("play").onclick = () => setPlaying(!view.playing);
  const canvas = byId("view");
  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    view.azimuth -= event.movementX / 100;
    view.elevation = Math.max(-1.5, Math.min(1.5, view.elevation + event.movementY / 100));
    drawView();
  };
  addEventListener("resize", () => drawView());
  drawView();
}
