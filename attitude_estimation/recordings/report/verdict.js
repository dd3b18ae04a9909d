// What the report opens with: faults in the input, then rejections, then a wide covariance.

const WIDE_DEGREES = 15; // of three sigma
const NOTABLE_SHARE = 0.01;

const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

// Most findings are of the input, and so are the same for every estimator.
function acrossEstimators(estimators, findings) {
  const owners = new Map();
  for (const result of estimators) {
    for (const text of findings(result)) owners.set(text, [...(owners.get(text) ?? []), result.name]);
  }
  return [...owners].map(([text, names]) => (names.length < estimators.length ? `${names.join(", ")}: ${text}` : text));
}

function inputFaults({ faults }) {
  return faults.filter((fault) => fault.code !== "rejected").map(({ origin, text, count, first_at: place }) => {
    const when = count > 1 ? `${count} times, first at ${place}` : `at ${place}`;
    return `${origin}: ${text}${place ? ` (${when})` : ""}`;
  });
}

function rejections({ sensors, faults }) {
  const share = (sensor) => sensor.rejected / sensor.received;
  return sensors.filter((sensor) => sensor.rejected).sort((a, b) => share(b) - share(a)).map((sensor) => {
    const cause = faults.find((fault) => fault.input === sensor.input && fault.code === "rejected");
    const counts = `${whole(sensor.rejected)} of ${whole(sensor.received)} rejected (${percent(share(sensor))})`;
    return `${sensor.origin}${sensor.frame ? ` (${sensor.frame})` : ""}: ${counts}${cause ? `; ${cause.text}` : ""}`;
  });
}

const WHY_WIDE = [
  ["heading unobserved", "Nothing measures the heading, so yaw is counted from the start. A magnetometer or a world velocity would give it.", 2],
  ["no gyro", "There is no gyro, so the attitude between measurements is a guess."],
  ["ambiguous", "The data fit more than one attitude, and the covariance covers them all."],
  ["field disturbed", "The magnetic field is disturbed, so the heading leans on the gyro.", 2],
  ["converging", "The estimate has not settled. Turning about all three axes, or a rest, settles it."],
];

// Judged over the second half, since every estimate starts wide.
function wideCovariance({ name }) {
  const run = report.runs.find((other) => other.name === name);
  const lateValues = (curve) => {
    const { t, y } = curve ? unpack(curve) : { t: [], y: [] };
    return y.filter((value, index) => t[index] >= report.duration / 2 && Number.isFinite(value)).sort();
  };
  const bounds = run.sigma.map(lateValues).map((values) => 3 * (values[values.length >> 1] ?? 0));
  const wide = [0, 1, 2].filter((axis) => bounds[axis] > WIDE_DEGREES);
  if (!wide.length) return [];
  const isRaised = (flag) => lateValues(run.events.find((event) => event.name === flag)?.curve).length;
  const causes = WHY_WIDE.filter(([flag, , axis]) => isRaised(flag) && (axis === undefined || wide.includes(axis)));
  const why = causes[0]?.[1] ?? "The sensors and the motion show no more than this.";
  const size = Math.min(Math.max(...bounds), 180).toFixed(0);
  return [`The 3σ about ${wide.map((axis) => "xyz"[axis]).join(", ")} is wide, at ${size}°. ${why}`];
}

function showVerdict({ estimators, checks, warnings }) {
  const faults = [...warnings, ...acrossEstimators(estimators, inputFaults)];
  const isNotable = estimators.some((result) => result.rejected_fraction > NOTABLE_SHARE);
  byId("finding").textContent = faults.length ? `${plural(faults.length, "fault")} in the input`
    : isNotable ? "No fault in the input, but measurements were rejected" : "No fault was found in the input";
  const add = (kind, texts) => byId("alerts").append(...texts.map((text) => element("li", kind, text)));
  add("fault", faults);
  add(isNotable ? "rejection" : "remark", acrossEstimators(estimators, rejections));
  add("remark", acrossEstimators(estimators, wideCovariance));
  for (const check of checks) {
    const value = check.value == null ? "not measured" : check.value.toPrecision(4);
    const verdict = check.passed ? "passed" : "failed";
    add(verdict, [`${check.estimator} ${verdict} --${check.threshold} ${check.limit}: ${value}`]);
  }
}
