// Anomalies and limits' warnings, in words and as stretches of a chart.
"use strict";

const CAUSES = {
  rise: "a sudden rise", drop: "a sudden drop", high: "above its usual range", low: "below its usual range",
  above_pattern: "above its usual pattern", below_pattern: "below its usual pattern",
  noisy: "noisier than usual", quiet: "less noisy than usual", stuck: "stuck at one value",
};
// A stretch goes on while scores stay at this share of the flag's, or of 0.5, with breaks of at most so many values.
const STILL_HIGH = 0.75, LONGEST_BREAK = 12;

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const moment = (ts, n) => (ts == null ? `observation ${count(n)}` : time(ts));
const periodText = ({ period, period_span: span, season }) =>
  `a period of ${count(period)} steps${span ? ` (${span})` : ""}${season === period ? "" : ` besides the season of ${count(season)}`}`;
const chance = (probability) => `${Math.round(100 * probability)}% likely`;

// What a single value was expected to be says nothing of noise or of sticking.
function anomalyText({ cause, value, expected }) {
  const digits = digitsFor(expected, Math.abs(value - expected));
  const numbers = `: ${number(value, digits)}, where ${number(expected, digits)} was expected`;
  return (CAUSES[cause] ?? "unusual") + (["noisy", "quiet", "stuck"].includes(cause) ? "" : numbers);
}

function warningText({ side, cause, limit, probability, crossing_ts: ts, crossing_step: step }, value) {
  side ??= cause;
  if (side === "above" ? value >= limit : value <= limit) return `${side} its limit of ${number(limit)}`;
  if (step === 0) return `was ${side} its limit of ${number(limit)}${ts == null ? "" : ` at ${time(ts)}`}`;
  const when = ts != null ? ` from ${time(ts)}` : step ? ` ${stepsAhead(step)}` : "";
  return `expected ${side} ${number(limit)}${when}, ${chance(probability)}`;
}

// Each episode's first and last index in a chart's columns. The output stream may have lost the `latest`'s flag.
function stretches({ n, anomaly, anomaly_score: score }, latest) {
  const starts = n.flatMap((at, i) => (anomaly[i] || at === latest?.n ? [i] : []));
  return starts.map((first, j) => {
    const bar = STILL_HIGH * Math.min(0.5, score[first] ?? 0.5);
    if (latest?.open && n[first] === latest.n) return [first, n.length - 1];
    let last = first;
    for (let i = first; i < (starts[j + 1] ?? n.length) && i <= last + LONGEST_BREAK; i++) if (score[i] >= bar) last = i;
    return [first, last];
  });
}
