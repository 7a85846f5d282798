// How a live series stands now, in words. Ages go by the worker's clock, and count on between its answers.
"use strict";

const UNITS = [["year", 31_557_600], ["day", 86_400], ["hour", 3600], ["minute", 60], ["second", 1]];
let clockOffset = 0;

// In the largest unit of which there are two.
function lengthText(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? UNITS.at(-1), n = Math.floor(seconds / size);
  return `${count(n)} ${unit}${n === 1 ? "" : "s"}`;
}

function showAge(node) {
  const seconds = (Date.now() + clockOffset - node.ts) / 1000;
  node.textContent = seconds > -1 ? `${lengthText(Math.max(0, seconds))} ago` : `${lengthText(-seconds)} ahead of the clock`;
  return node;
}

const age = (ts) => showAge(el("time", { ts }));
const hasBand = (one) => one.expected_lower != null && one.expected_upper != null;
const nearBand = (one) => (x) => number(x, hasBand(one) ? digitsFor(one.expected, one.expected_upper - one.expected_lower) : 4);
const bandText = (one) => [one.expected_lower, one.expected_upper].map(nearBand(one)).join(" to ");
const standing = ({ episode, limit, silent }) => (silent ? "silent" : episode?.open ? "anomalous" : limit?.warned ? "warned" : "");

// What is the matter with it, as elements. Of a silent series, only the past is known.
function concerns({ episode, limit, value, silent }) {
  const since = episode?.open && (episode.started == null ? [] : [" (", age(episode.started), ")"]);
  return [
    since && el("span", { className: "bad" }, `${silent ? "Was unusual at its last value" : "Unusual now"}, since ${moment(episode.started, episode.n)}`,
      ...since, `. At first, ${anomalyText(episode)}.`),
    limit?.warned && el("span", { className: "warn" }, `${capital(warningText(limit, value))}.`)].filter(Boolean);
}

function lastValue(one) {
  if (one.value == null) return el("span", { className: "dim" }, "No value yet.");
  return el("span", { className: one.silent ? "warn" : "dim" }, `${one.silent ? "Silent. " : ""}Last value ${nearBand(one)(one.value)}`,
    ...(one.ts == null ? [] : [", ", age(one.ts)]), hasBand(one) ? `; expected ${bandText(one)}.` : ".");
}

const lastEpisode = ({ episode }) => (episode && !episode.open ? `Last anomaly at ${moment(episode.started, episode.n)}.` : "");

function verdict({ anomalous, warned, silent, silent_anomalous: ended }) {
  const now = anomalous - ended, are = (n) => (n === 1 ? "is" : "are");
  const parts = [
    [now, `${are(now)} unusual now`], [ended, `${ended === 1 ? "was" : "were"} unusual when last heard from`],
    [warned, `${are(warned)} at or near ${warned === 1 ? "its" : "their"} limit`], [silent, `${are(silent)} silent`]]
    .filter(([n]) => n).map(([n, what], i) => `${count(n)} ${i ? "" : "series "}${what}`);
  return [parts.slice(0, -1).join(", "), parts.at(-1)].filter(Boolean).join(", and ") || "Nothing is unusual now";
}
