// The live page. It polls the JSON API while its tab is visible.
"use strict";

const PAGE = 24, POLL_MS = 2000;
// What is shown is stale if it is this old, or the worker is this far behind its input.
const MOST_AGE_SECONDS = 8, MOST_LAG_SECONDS = 60;
const SOURCES = {
  published: "As published in the output stream.",
  replayed: "Worked out again from the series' values. The replay gave every published forecast exactly.",
  sampled: "Past weights cannot be worked out again for this series, so they are sampled while this page is open. " +
    "Set detail = true to keep every step's.",
};
const DAY_MS = 86_400_000;
// The distances on offer: each as the API spells it, its label, and its length in days.
const DURATIONS = [
  ["1m", "1 minute", 1 / 1440], ["15m", "15 minutes", 1 / 96], ["1h", "1 hour", 1 / 24], ["6h", "6 hours", 1 / 4], ["1d", "1 day", 1],
  ["3d", "3 days", 3], ["7d", "1 week", 7], ["14d", "2 weeks", 14], ["30d", "30 days", 30], ["3mo", "3 months", 91],
  ["6mo", "6 months", 183], ["1y", "1 year", 365], ["2y", "2 years", 730], ["5y", "5 years", 1826], ["10y", "10 years", 3652]];
const charts = new Charts($("charts"), el("label", {}, "Ahead ", el("select", { id: "ahead" })));
const address = () => new URLSearchParams(location.hash.slice(1));
const drawn = new Map();
// What is known of the chosen series: its past, its outlook and the requests for them.
let chosenView = {};
let offset = 0, round = 0, timer, answeredAt = Infinity;

// The address with some of its keys changed. Null removes one.
function addressWith(changes) {
  const query = address();
  for (const [key, value] of Object.entries(changes)) value == null ? query.delete(key) : query.set(key, value);
  return `#${query}`;
}

class Refused extends Error {}

async function get(path, query = {}) {
  const reply = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(30000) });
  const body = await reply.json();
  if (!reply.ok) throw Object.assign(new Refused(body.error), { status: reply.status });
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

function showHealth(problem, className = problem ? "bad" : "good") {
  const text = problem || "Ready";
  if ($("health").textContent !== text) Object.assign($("health"), { className, textContent: text });
}

// Each second, since a frozen worker takes long to fail a request, and a hidden tab makes none.
function tick() {
  document.querySelectorAll("time").forEach(showAge);
  const seconds = (Date.now() - answeredAt) / 1000, old = seconds > MOST_AGE_SECONDS;
  document.body.classList.toggle("stale", old);
  if (old && $("health").className !== "bad") showHealth("Stale: waiting for the worker", "warn");
}

// Ready only while the worker keeps up, and values arrive: for the chosen series, or else for any.
function showReadiness(status, list, state) {
  answeredAt = Date.now();
  tick();
  if (!status.healthy) showHealth("The worker has hung");
  else if (status.not_ready) showHealth(`Not ready: ${status.not_ready}`);
  else if (status.lag_seconds > MOST_LAG_SECONDS) showHealth(`Stale: ${lengthText(status.lag_seconds)} behind the input`, "warn");
  else if (status.series && list.silent >= status.series) showHealth("Stale: no series has a recent value", "warn");
  else if (state?.silent) showHealth("Stale: this series has no recent value", "warn");
  else showHealth("");
}

function showStatus({ now, ...status }) {
  clockOffset = now - Date.now();
  const shared = status.partitions > 1 || !status.owned.length;
  fill("facts", status, () => [
    fact(count(status.series), "series"),
    fact(count(status.accepted), "accepted"),
    fact(count(Object.values(status.rejected).reduce((a, b) => a + b, 0)), "rejected"),
    status.lost ? fact(count(status.lost), "lost") : "",
    fact(`${status.lag_seconds.toFixed(1)} s`, "lag"),
    shared ? fact(`${status.owned.length} of ${status.partitions}`, "partitions are on this worker and its page") : ""]);
}

// A grid of small charts, or beside a chosen series a list of names.
function showList(list, chosen) {
  const empty = $("search").value ? [note("No series matches.")] : [], single = chosen != null;
  $("layout").className = single ? "columns" : "";
  $("list").hidden = $("back").hidden = !single;
  $("grid").hidden = $("verdict").hidden = single;
  $("verdict").textContent = list.total || empty.length ? verdict(list) : "";
  $("back").href = addressWith({ series: null });
  const names = list.series.map((one) => [one.series, standing(one)]);
  if (single) {
    fill("list", [names, location.hash, empty.length], () => list.total ? names.map(([series, state]) =>
      el("a", { href: addressWith({ series }), ariaCurrent: series === chosen }, el("bdi", {}, series),
        el("span", { className: state === "anomalous" ? "bad" : "warn" }, { anomalous: "unusual", warned: "limit", silent: "silent" }[state] ?? ""))) : empty);
  } else {
    fill("grid", [list, location.hash, empty.length], () => (list.total ? list.series.map(tile) : empty));
  }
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
  const about = [`${count(state.n)} observed`, state.step && `step ${state.step}`,
    state.period ? `found ${periodText(state)}` : state.season > 1 && `season ${state.season}`, `combined by ${rule}`];
  const judged = state.anomaly_score != null && !state.silent;
  const calm = judged && !state.episode?.open ? [el("span", {}, `Not unusual now. ${lastEpisode(state)}`)] : [];
  fill("summary", state, () => [
    el("div", { className: "title" }, el("h2", {}, state.series), el("span", {}, about.filter(Boolean).join(" · ")),
      state.over_tolerance ? el("span", { className: "bad" }, `over its tolerance of ${state.tolerance.join(" ")}`) : ""),
    ...[...calm, ...concerns(state), lastValue(state)].map((text) => el("p", { className: "concern" }, text)),
    tiles([
      ["Expected", nearBand(state)(state.expected)],
      ["Next forecast", shown(state.forecast)],
      ["Interval", state.lower == null ? "–" : `${shown(state.lower)} to ${shown(state.upper)}`],
      ["Recent MAE", number(state.mae, 4)], ["Recent RMSE", number(state.rmse, 4)],
      ["Recent MASE", mase(state.mase)], ["In the interval", percent(state.coverage)]])]);
  const row = (name, weight, m) => [name, weight, m.forecast == null ? "asleep" : shown(m.forecast), number(m.mae, 4), number(m.rmse, 4)];
  fill("models", state, () => [table(["model or rule", "weight", "next forecast", "recent MAE", "recent RMSE"], [
    row(el("b", {}, `${ruleName(state.rule)} (published)`), "", state),
    ...state.shadows.map((shadow) => row(`${ruleName(shadow.name)} (shadow)`, "", shadow)),
    ...[...state.models].sort((a, b) => b.weight - a.weight).map((model) => row(model.name, weightBar(model.weight), model))]),
  note(MASE_NOTE), afterNote([state.rule, ...state.shadows.map((shadow) => shadow.name)])]);
}

async function showSeries(state, current) {
  const { series } = state;
  useClock(state);
  showState(state);
  showDistances(state);
  if (chosenView.series !== series) {
    chosenView = { series, notes: ["Reading the series' past…", ""] };
    drawCharts();
  }
  chosenView.marks = { episode: state.episode, limit: state.limit?.limit, ignored: state.ignored,
    band: hasBand(state) ? [state.expected_lower, state.expected_upper] : null };
  const version = JSON.stringify([state.n, state.ts, state.forecast, state.ignored]), view = chosenView;
  const changed = view.version !== version;
  if (changed) await readPast(view, state, version, current);
  // The past does not wait long for the outlook, whose kernels may have to be compiled first.
  const asked = askOutlook(view, version);
  if (asked) await Promise.race([asked, new Promise((resolve) => setTimeout(resolve, 300))]);
  if (changed || asked) drawCharts();
  if (asked && view.asking) asked.then(drawCharts);
  if (!view.asking) await showTotals(view, version, current);
}

async function showTotals(view, version, current) {
  const [ahead, per] = ["ahead", "per"].map((key) => address().get(key) ?? ""), wanted = `${version} ${ahead} ${per}`;
  if ($("per").value !== per) $("per").value = per;
  if (view.totalled === wanted) return;
  try {
    const totals = per && (await current(get("outlook", { series: view.series, ahead, per, quantiles: "0.1,0.9" })));
    fill("totals", totals, () => (totals ? outlookTable(totals) : []));
    view.totalled = wanted;
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    fill("totals", error.message, () => [note(error.message)]);
    if (error.status === 400) view.totalled = wanted;
  }
}

async function readPast(view, state, version, current) {
  try {
    const past = await current(get("history", { series: view.series }));
    const busy = "The worker is too busy to read all of this series' past forecasts. It will be tried again.";
    // The newest value is in the state a moment before it is in the stream, so it is looked for twice.
    const early = past.forecast.at(-1) === null && view.tried !== version;
    const notes = [past.cut_short ? busy : past.n.length ? extent(past, state.n) : "No value yet.", SOURCES[past.weights_source]];
    Object.assign(view, { past, notes, timed: state.step !== "", tried: version, version: past.cut_short || early ? null : version });
  } catch (error) {
    if (!(error instanceof Refused)) throw error;
    Object.assign(view, { past: null, notes: [error.message, ""] });
  }
}

// One request at a time. Returns null if none is needed.
function askOutlook(view, version) {
  const ahead = address().get("ahead") ?? "", wanted = `${version} ${ahead}`;
  if (view.asking || view.answered === wanted || !view.past?.n.length) return null;
  view.asking = true;
  return get("outlook", { series: view.series, ahead, quantiles: "0.1,0.25,0.75,0.9" }).then(
    (outlook) => Object.assign(view, { outlook, problem: "", answered: wanted }),
    (error) => {
      view.problem = error instanceof Refused ? error.message : "The outlook did not come. It will be tried again.";
      if (error.status === 400) Object.assign(view, { outlook: null, answered: wanted });
    }).finally(() => (view.asking = false));
}

function drawCharts() {
  const { series, past, outlook, timed, notes, asking, problem, marks } = chosenView;
  const waiting = asking && !outlook ? "Working out the outlook. The first one ever takes some seconds, to compile." : "";
  charts.show(series, past, outlook, Boolean(timed && past), [...notes, problem || waiting], marks);
}

function showDistances(state) {
  const step = state.step ? state.target_ts - state.ts : 0, ahead = address().get("ahead") ?? "";
  const durations = DURATIONS.filter(([, , days]) => days * DAY_MS >= 4 * step && days * DAY_MS <= 3000 * step);
  const choices = [["", "Auto"], ...(durations.length > 1 ? durations : [12, 24, 48, 100, 500].map((n) => [`${n}`, `${n} steps`]))];
  if (!choices.some(([value]) => value === ahead)) choices.push([ahead, ahead]);
  fill("ahead", choices, () => choices.map(([value, label]) => el("option", { value }, label)));
  if ($("ahead").value !== ahead) $("ahead").value = ahead;
}

async function showRejections(status, current) {
  const key = JSON.stringify([status.rejected, status.owned]);
  if (drawn.get("rejected") === key) return;
  try {
    const { rejections } = status.owned.length ? await current(get("rejections")) : { rejections: [] };
    const rows = rejections.map((r) => [utcTime(r.at), r.series, r.reason, r.message]);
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
  const chosen = address().get("series"), search = address().get("search") ?? "";
  if ($("search").value !== search) [$("search").value, offset] = [search, 0];
  try {
    const asked = chosen != null && get("state", { series: chosen }).catch((error) => (error instanceof Refused ? error : Promise.reject(error)));
    const [status, list, state] = await current(Promise.all([get("status"), get("overview", { search, offset, limit: PAGE }), asked]));
    if (offset && offset >= list.total) return turn(-offset);
    showReadiness(status, list, state);
    showStatus(status);
    showList(list, chosen);
    if (state instanceof Refused) showEmpty(chosen, state.message);
    else if (state) await showSeries(state, current);
    else if (status.series) $("series").hidden = $("empty").hidden = true;
    else showWelcome(status);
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

// Typing adds nothing to the browser's history.
$("search").oninput = ({ target: { value } }) => {
  history.replaceState(null, "", addressWith({ search: value || null }));
  turn(-offset);
};
for (const key of ["ahead", "per"]) $(key).onchange = ({ target: { value } }) => (location.hash = addressWith({ [key]: value || null }));
$("previous").onclick = () => turn(-PAGE);
$("next").onclick = () => turn(PAGE);
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => {
  tick();
  if (!document.hidden) refresh();
});
setInterval(tick, 1000);
refresh();
