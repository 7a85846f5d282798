// The live page. It polls the JSON API while its tab is visible.
"use strict";

const PAGE = 50, POLL_MS = 2000;
const SOURCES = {
  published: "As published in the output stream.",
  replayed: "Worked out again from the series' values. The replay gave every published forecast exactly.",
  sampled: "Past weights cannot be worked out again for this series, so they are sampled while this page is open. " +
    "Set detail = true to keep every step's.",
};
const charts = new Charts($("charts"));
const drawn = new Map();
let offset = 0, first = null, round = 0, timer;

class Refused extends Error {}

async function get(path, query = {}) {
  const reply = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(30000) });
  const body = await reply.json();
  if (!reply.ok) throw new Refused(body.error);
  return body;
}

// Redraws a part only when its data has changed, and keeps its scroll position and focus.
function fill(id, data, make) {
  const key = JSON.stringify(data), box = $(id);
  if (drawn.get(id) === key) return;
  drawn.set(id, key);
  const scrolled = box.querySelector(".scroll")?.scrollLeft;
  const focused = box.contains(document.activeElement) && document.activeElement.href;
  box.replaceChildren(...make());
  box.querySelector(".scroll")?.scrollTo(scrolled, 0);
  [...box.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
}

function showHealth(problem) {
  Object.assign($("health"), { className: problem ? "bad" : "good", textContent: problem || "Ready" });
}

function showStatus(status) {
  showHealth(status.healthy ? status.not_ready && `Not ready: ${status.not_ready}` : "The worker has hung");
  const shared = status.partitions > 1 || !status.owned.length;
  fill("facts", status, () => [
    fact(count(status.series), "series"),
    fact(count(status.accepted), "accepted"),
    fact(count(Object.values(status.rejected).reduce((a, b) => a + b, 0)), "rejected"),
    status.lost ? fact(count(status.lost), "lost") : "",
    fact(`${status.lag_seconds.toFixed(1)} s`, "lag"),
    shared ? fact(`${status.owned.length} of ${status.partitions}`, "partitions are on this worker and its page") : ""]);
}

function showList(list, chosen) {
  const empty = $("search").value ? "No series matches." : "No series yet.";
  fill("list", [list, chosen, empty], () => list.total ? list.series.map(({ series, mase: error }) =>
    el("a", { href: `#${new URLSearchParams({ series })}`, ariaCurrent: series === chosen }, el("bdi", {}, series), mase(error)))
    : [note(empty)]);
  $("place").textContent = `${count(offset + 1)}–${count(offset + list.series.length)} of ${count(list.total)}`;
  $("place").parentNode.hidden = list.total <= PAGE;
  $("previous").disabled = offset === 0;
  $("next").disabled = offset + PAGE >= list.total;
}

function showEmpty(title, text, commands) {
  $("series").hidden = true;
  $("empty").hidden = false;
  fill("empty", [title, text], () => [el("h2", {}, title), el("p", {}, text), commands ? el("pre", {}, commands) : ""]);
}

function showWelcome(status) {
  if (!status.owned.length) {
    showEmpty("This worker owns no partition", "It is starting, waiting for Redis, or standing by. Each worker's page shows its own series.");
  } else {
    showEmpty("Waiting for the first observation", "Publish a file, or add a value. The worker's log names the port of an embedded server.",
      `aftercast publish FILE\nredis-cli -p PORT XADD '${status.input}' '*' series cpu value 41.5`);
  }
}

function weightBar(weight) {
  const bar = el("span", { className: "bar" });
  bar.style.width = `${Math.min(1, Math.max(0, weight)) * 120}px`;
  return el("span", {}, bar, el("span", {}, percent(weight)));
}

function showState(state) {
  $("empty").hidden = true;
  $("series").hidden = false;
  const shown = (x) => number(x, digitsFor(x, state.upper - state.lower));
  const rule = isAfter(state.rule) ? `AFTER (${AFTER_IN_FULL})` : `the ${state.rule} rule`;
  const about = [`${count(state.n)} observed`, state.step && `step ${state.step}`, state.season > 1 && `season ${state.season}`, `combined by ${rule}`];
  fill("summary", state, () => [
    el("div", { className: "title" }, el("h2", {}, state.series), el("span", {}, about.filter(Boolean).join(" · ")),
      state.over_tolerance ? el("span", { className: "bad" }, `over its tolerance of ${state.tolerance.join(" ")}`) : ""),
    tiles([
      ["Next forecast", shown(state.forecast)],
      ["Interval", state.lower == null ? "–" : `${shown(state.lower)} to ${shown(state.upper)}`],
      ["Recent MAE", number(state.mae, 4)], ["Recent RMSE", number(state.rmse, 4)],
      ["Recent MASE", mase(state.mase)], ["In the interval", percent(state.coverage)]])]);
  const row = (name, weight, m) => [name, weight, m.forecast == null ? "asleep" : shown(m.forecast), number(m.mae, 4), number(m.rmse, 4)];
  fill("models", state, () => [table(["model or rule", "weight", "next forecast", "recent MAE", "recent RMSE"], [
    row(el("b", {}, `${ruleName(state.rule)} (published)`), "", state),
    ...state.shadows.map((shadow) => row(`${ruleName(shadow.name)} (shadow)`, "", shadow)),
    ...[...state.models].sort((a, b) => b.weight - a.weight).map((model) => row(model.name, weightBar(model.weight), model))]),
  afterNote([state.rule, ...state.shadows.map((shadow) => shadow.name)])]);
}

async function showSeries(series, current) {
  let state;
  try {
    state = await current(get("state", { series }));
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    first = null;
    return showEmpty(series, error.message);
  }
  showState(state);
  if (charts.series !== series) charts.show(series, null, null, false, ["Reading the output stream…", ""]);
  if (!charts.past?.cut_short && charts.past?.n.at(-1) === state.n && charts.past.ts.at(-1) === state.ts) return;
  try {
    const past = await current(get("history", { series }));
    const busy = "The worker is too busy to read all of this series' past. It will be tried again.";
    const none = "The newest part of the output stream holds nothing of this series. New observations will appear here.";
    charts.show(series, past, null, state.step !== "", [past.cut_short ? busy : past.n.length ? extent(past, state.n) : none, SOURCES[past.weights_source]]);
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    charts.show(series, null, null, false, [error.message, ""]);
  }
}

async function showRejections(status, current) {
  const key = JSON.stringify([status.rejected, status.owned]);
  if (drawn.get("rejected") === key) return;
  try {
    const { rejections } = status.owned.length ? await current(get("rejections")) : { rejections: [] };
    const rows = rejections.map((r) => [time(r.at), r.series, r.reason, r.message]);
    fill("rejections", rows, () => [rows.length ? table(["time (UTC)", "series", "reason", "message"], rows, "prose") : note("None.")]);
    drawn.set("rejected", key);
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    fill("rejections", error.message, () => [note(error.message)]);
  }
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++round, started = performance.now();
  // A newer round, started by a click or a key, ends this one.
  const current = (request) => request.finally(() => { if (mine !== round) throw new Error("overtaken"); });
  try {
    const [status, list] = await current(Promise.all([get("status"), get("series", { search: $("search").value, offset, limit: PAGE })]));
    if (offset && offset >= list.total) return turn(-offset);
    first ??= list.series[0]?.series;
    const chosen = new URLSearchParams(location.hash.slice(1)).get("series") ?? first;
    showStatus(status);
    showList(list, chosen);
    if (chosen == null) showWelcome(status);
    else await showSeries(chosen, current);
    await showRejections(status, current);
  } catch (error) {
    if (mine !== round) return;
    showHealth("The worker does not answer; what is shown may be old");
    console.warn(error);
  }
  // Slow answers mean a long scan or a busy worker, so they are asked for less often.
  const rest = Math.min(30000, Math.max(POLL_MS, 10 * (performance.now() - started)));
  if (!document.hidden) timer = setTimeout(refresh, rest);
}

function turn(by) {
  offset = Math.max(0, offset + by);
  $("list").scrollTop = 0;
  clearTimeout(timer);
  timer = setTimeout(refresh, 100);
}

$("mase").textContent = MASE_NOTE;
$("search").oninput = () => turn(-offset);
$("previous").onclick = () => turn(-PAGE);
$("next").onclick = () => turn(PAGE);
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
