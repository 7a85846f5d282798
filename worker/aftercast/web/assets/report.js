// The report of a backtest or a forecast, drawn from the JSON in the page.
const data = JSON.parse($("data").textContent);
const charts = new Charts($("charts"));
const overall = data.overall, many = overall.series > 1, forecasting = data.kind === "forecast";
const heading = (...text) => el("h2", {}, ...text);
const pValue = (p) => (p != null && p < 0.001 ? "<0.001" : ratio(p));
const errors = (n, score, checks) => [count(n), number(score.mae), number(score.rmse), mase(score.mase), percent(checks.coverage)];
const ruleNames = (scores) => scores.filter((s) => s.role !== "model").map((s) => s.name);
const MEASURES = ["n", "MAE", "RMSE", "MASE", "in the interval"];
const unexpected = overall.unexpected?.n ? `Left out: ${count(overall.unexpected.n)} values that came after an unexpected gap, or before they were due. ` : "";
const RELATIVE = "* Relative to the published rule on the same values: below 1 is better. ";
const TESTS = [
  ["pit_uniformity", "PIT uniformity", "the forecast distribution does not fit the errors", "consistent with uniform"],
  ["ljung_box", "Ljung-Box", "errors are autocorrelated", "no autocorrelation found"]];

// Undoes `compact.py`.
function expanded(columns) {
  const whole = ({ first, runs }) => {
    const cells = [first];
    for (let k = 0; k < runs.length; k += 2) for (let i = 0; i < runs[k + 1]; i++) cells.push(cells.at(-1) + runs[k]);
    return cells;
  };
  return columns && Object.fromEntries(Object.entries(columns).map(([name, cells]) => [name, cells?.runs ? whole(cells) : cells]));
}

function forecasters(scores, heads, tests) {
  const rank = (s) => (s.role === "model" ? s.relative_rmse ?? Number.MAX_VALUE : -1);
  return table(["model or rule", "awake", "MASE", "MAE*", "RMSE*", ...heads],
    [...scores].sort((a, b) => rank(a) - rank(b)).map((s) => [
      s.role === "model" ? s.name : el("b", {}, `${ruleName(s.name)} (${s.role})`), percent(s.awake),
      ratio(s.mase), ratio(s.relative_mae), ratio(s.relative_rmse), ...tests(s.diebold_mariano.square, s.giacomini_white.square, s)]));
}

function howGood({ level, mae, mase: scaled, coverage }) {
  if (mae == null) return "There are too few values to tell how good the forecasts are.";
  const gain = Math.round(100 * Math.abs(1 - scaled)), naive = "repeating the last value";
  const beside = scaled == null ? "" : gain ? `, ${count(gain)}% ${scaled < 1 ? "less" : "more"} than by ${naive}` : `, the same as by ${naive}`;
  const held = coverage == null ? "" : `, and ${Math.round(100 * coverage)}% of values fell in their ${number(100 * level)}% interval`;
  return `Next-step forecasts were off by ${number(mae, 3)} on average${beside}${held}.`;
}

function whatNext(outlook, warning, value) {
  if (!outlook) return "The outlook cannot go as far as was asked.";
  const end = outlook.step.length - 1, at = (i) => (outlook.ts[i] == null ? stepsAhead(outlook.step[i]) : `${clock.dated ? "on" : "at"} ${time(outlook.ts[i])}`);
  const first = numberAt(outlook, 0), last = numberAt(outlook, end);
  const later = end ? `, and ${last(outlook.forecast)} ${at(end)}` : "";
  const limit = warning ? `; it is ${warningText(warning, value)}` : "";
  return `Expect ${first(outlook.forecast)} ${at(0)}${later} (likely ${last(outlook.lower)} to ${last(outlook.upper)})${limit}.`;
}

function whatOdd([value, expected]) {
  return `The last value, ${number(value, 5)}, is far ${value < expected ? "below" : "above"} the ${number(expected, 5)} that was expected.` +
    (value < expected ? " If its step is not over yet, leave it out with --until." : "");
}

function whatUnusual(total, listed, past) {
  if (!total) return past.anomaly_score.at(-1) == null ? "No value was judged: the series is too short, or anomalies are turned off." : "Nothing unusual was flagged.";
  const last = listed.at(-1), several = `${count(total)} unusual episodes were flagged`;
  if (!last) return `${several}.`;
  const lead = total > 1 ? `${several}; the last began` : "One unusual episode began";
  return `${lead} at ${moment(last.started, last.n)}${last.open ? " and is still on" : ""} (${anomalyText(last)}).`;
}

function episodeTable(episodes) {
  const rows = episodes.map((one) => [moment(one.started, one.n), one.open ? "still on" : one.ended == null ? "ended" : time(one.ended),
    ...(one.kind === "limit" ? ["", capital(warningText(one, one.value))] : [`${number(one.lower, 4)} to ${number(one.upper, 4)}`, capital(anomalyText(one))])]);
  const box = table([`start (${clock.zone})`, "end", "usual range", "what"], rows, "prose");
  box.classList.add("long");
  return box;
}

// The scores of the outlooks that were taken along the file, by distance.
function outlookScores(title, scored) {
  if (!scored?.distances.length) return [];
  return [heading(...title), table(["steps ahead", "n", "MAE", "vs last value", "vs last season", "quantiles", "in the interval"],
    scored.distances.map((d) => [d.first < d.last ? `${count(d.first)}–${count(d.last)}` : count(d.first), count(d.n), number(d.mae),
      ...[d.vs_naive, d.vs_seasonal_naive, d.quantiles_vs_seasonal_naive].map(mase), percent(d.coverage)])),
  note(`${count(scored.origins)} outlooks were taken along the file, and compared with what followed. ` +
    "Vs: their MAE over that of repeating the last value, or the last season. " +
    "Quantiles: their quantile loss over that of repeating the last season. Below 1 is better.")];
}

// How good the totals of those outlooks were.
function totalScores(scored) {
  const totals = scored?.totals;
  if (!totals?.n) return [];
  const row = (name, t) => [name, count(t.n), ...[t.actual, t.mae, t.bias].map((x) => number(x, 4)), ...[t.coverage_50, t.coverage_80, t.coverage].map(percent)];
  return [table(["period", "n", "mean total", "MAE", "bias", "in the 50% band", "in the 80% band", "in the interval"],
    [...totals.periods.map((t) => row(count(t.period), t)), ...(totals.periods.length > 1 ? [row("all", totals)] : [])]),
  note("Past totals, by their place in the outlook. The last includes any later ones. Bias is the total less its expected value.")];
}

const shortened = (rows, what) => (rows.rows > rows.step.length ? [note(`To keep this file small, it has ${count(rows.step.length)} of these ${count(rows.rows)} ${what}.`)] : []);

function choose(index) {
  const chosen = data.series[index], { series, observations, anomalies, episodes } = chosen;
  const [past, outlook, totals] = [chosen.chart, chosen.fan, chosen.totals].map(expanded), effects = outlook ? effectsOf(outlook) : [];
  useClock(chosen);
  links.forEach((link, i) => (link.ariaCurrent = i === index));
  $("numbers").hidden = !(forecasting && outlook);
  if (!$("numbers").hidden) {
    $("numbers").replaceChildren(heading("Outlook: ", series), ...outlookTable(outlook, effects.length ? [...effects, "baseline"] : []), ...shortened(outlook, "steps"));
  }
  $("totals").replaceChildren(...(totals ? [heading("Totals: ", series), ...outlookTable(totals), ...shortened(totals, "periods"), ...totalScores(chosen.past)] : []));
  $("effects").hidden = !effects.length;
  $("effects").replaceChildren(...(effects.length ? [heading("What the forecast is made of"), ...effectCharts(outlook, effects)] : []));
  const warning = episodes.findLast((one) => one.kind === "limit");
  const sentences = [howGood(chosen), whatNext(outlook, warning?.open && warning, past.value.at(-1)),
    chosen.period && `The values have ${periodText(chosen)}.`,
    forecasting && chosen.odd && whatOdd(chosen.odd),
    ...(outlook?.warnings ?? []).map((text) => `${capital(text)}.`),
    whatUnusual(anomalies, episodes.filter((one) => one.kind === "anomaly"), past)].filter(Boolean);
  $("summary").replaceChildren(el("div", { className: "title" }, heading(series), many ? el("a", { href: "#listing" }, "All series") : ""),
    ...sentences.map((text) => el("p", { className: "lead" }, text)));
  $("episodes").replaceChildren(...(episodes.length ? [heading(episodes.length < anomalies ? "The latest unusual episodes" : "Unusual episodes"), episodeTable(episodes.toReversed())] : []));
  const notes = [extent(past, observations), past.weights.length ? "The weights used to forecast each value." : "", outlook ? shortened(outlook, "steps")[0]?.textContent ?? "" : ""];
  charts.show(series, past, outlook, true, notes, { limit: warning?.limit, ignored: chosen.ignored });
  for (const id of ["measures", "distances", "tests", "models"]) $(id).replaceChildren();
  if (chosen.details) showDetails(chosen);
}

function showDetails({ series, level, details: one, past }) {
  const score = one.scores[0];
  $("measures").replaceChildren(heading("Measures: ", series), tiles([
    ["MAE", number(score.mae)], ["RMSE", number(score.rmse)], ["MASE", mase(score.mase)], ["Bias", number(score.bias, 4)],
    ["MAPE", percent(score.mape == null ? null : score.mape / 100)], [`In the ${number(100 * level)}% interval`, percent(one.coverage)]]));
  $("distances").replaceChildren(...outlookScores(["Past outlooks: ", series], past));
  $("tests").replaceChildren(heading("Tests of the errors: ", series), table(["test", "statistic", "p", "reading"], [
    ...TESTS.map(([key, name, failed, passed]) => {
      const p = one[key].p_value;
      return [name, number(one[key].statistic, 4), pValue(p), p == null ? "not tested: too few errors, or no spread in them" : p < 0.05 ? failed : passed];
    }),
    ["Durbin-Watson", ratio(one.durbin_watson), "", "near 2 when successive errors are unrelated"]], "prose"));
  $("models").replaceChildren(heading("Models: ", series),
    forecasters(one.scores, ["MAE", "RMSE", "DM p", "GW p"],
      (dm, gw, s) => [number(s.mae), number(s.rmse), pValue(dm.p_value), pValue(gw.p_value)]),
    afterNote(ruleNames(one.scores)),
    note(`${RELATIVE}DM, GW: Diebold-Mariano and Giacomini-White tests of equal squared error.`));
}

const links = data.series.map(({ series }, i) => el("a", { href: `#${i + 1}` }, series));
const pooled = overall.horizons[0];
$("kind").textContent = `Aftercast ${data.kind}`;
document.title = `${data.title} · Aftercast ${data.kind}`;
$("facts").append(fact(data.title, ""), fact(count(overall.series), "series"), fact(count(overall.observations), "observations"));
const whole = ({ totals }) => (totals?.rows === 1 ? totals : null);
const COLUMNS = [
  { head: "series", key: (one) => one.series, shown: (_, one) => links[one.place] },
  { head: "last value", key: (one) => one.chart.value.at(-1), shown: (x) => number(x) },
  { head: "next", key: (one) => one.fan?.forecast[0], shown: (x) => number(x, 4) },
  { head: "steps", key: (one) => one.fan?.rows, shown: (x) => number(x) },
  { head: "expected total", key: (one) => one.expected, shown: (x) => number(x, 4), sum: (x) => number(x, 4) },
  ...(data.series.some(whole) ? ["lower", "upper"].map((head) => ({ head, key: (one) => whole(one)?.[head][0], shown: (x) => number(x, 4) })) : []),
  { head: "MASE", key: (one) => one.mase, shown: mase },
  { head: "in the interval", key: (one) => one.coverage, shown: percent },
  { head: "unusual", key: (one) => one.anomalies, shown: count, sum: count }];
if (many) {
  $("listing").append(...listing(data.series.map((one, place) => ({ ...one, place })), COLUMNS),
    note("Totals are of the outlook's steps, and lower and upper are their interval. Choose a series to see its chart."));
}
$("scores").append(
  table(["series", ...MEASURES], [[many ? `all ${count(overall.series)} series` : data.series[0].series, ...errors(overall.observations, pooled.published, pooled)]]),
  note(`One-step errors over the whole file. ${unexpected}${MASE_NOTE}`));
if (overall.horizons.length > 1) {
  $("scores").append(table(["steps ahead", ...MEASURES], overall.horizons.map((h) => [h.horizon, ...errors(h.published.n, h.published, h)])));
}
$("overall").hidden = !many;
$("overall").append(...outlookScores(["Past outlooks: all scored series"], data.outlook), ...totalScores(data.outlook), heading("Models over all series"),
  forecasters(pooled.scores, ["better", "worse"], (dm) => (dm.tested ? [dm.better, dm.worse] : ["–", "–"])),
  afterNote(ruleNames(pooled.scores)),
  note(`${RELATIVE}Better, worse: series where Diebold-Mariano on squared error has p below 0.05.`),
  ...TESTS.map(([key, name, failed]) => note(`${name}: ${failed} in ${count(pooled[key].failed)} of ${count(pooled[key].tested)} series tested.`)));

const detailed = data.series.filter((one) => one.details).length;
const omitted = [
  detailed < overall.series && `Weights, models and tests are shown for the first ${detailed} of ${count(overall.series)} series.`,
  data.series.some((s) => s.observations > s.chart.value.length) && "Charts hold only a series' latest observations. Scores cover all.",
  ...Object.entries(data.rejected).map(([reason, group]) => `Rows rejected as ${reason}, and not scored: ${count(group.count)}.`),
  data.alerts && `Alerts raised: ${count(data.alerts.count)}. Series over tolerance at the end: ${count(data.alerts.series_over)}.`,
  forecasting ? "--out gives every series' outlook as a table."
    : "--json gives every measure and test for each series, model and horizon; --out gives every forecast."];
$("omitted").append(heading("Not on this page"), el("ul", {}, ...omitted.filter(Boolean).map((text) => el("li", {}, text))));

const follow = () => choose(data.series[location.hash.slice(1) - 1] ? location.hash.slice(1) - 1 : 0);
addEventListener("hashchange", () => {
  if (location.hash === "#listing") return;
  follow();
  $("chosen").focus({ preventScroll: true });
  $("chosen").scrollIntoView({ block: "start" });
});
follow();
