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

function forecasters(scores, heads, tests) {
  const rank = (s) => (s.role === "model" ? s.relative_rmse ?? Number.MAX_VALUE : -1);
  return table(["model or rule", "awake", "MASE", "MAE*", "RMSE*", ...heads],
    [...scores].sort((a, b) => rank(a) - rank(b)).map((s) => [
      s.role === "model" ? s.name : el("b", {}, `${ruleName(s.name)} (${s.role})`), percent(s.awake),
      ratio(s.mase), ratio(s.relative_mae), ratio(s.relative_rmse), ...tests(s.diebold_mariano.square, s.giacomini_white.square, s)]));
}

function howGood({ level, horizons: [one] }) {
  const { mae, mase: scaled } = one.scores[0];
  if (mae == null) return "There are too few values to tell how good the forecasts are.";
  const gain = Math.round(100 * Math.abs(1 - scaled)), naive = "repeating the last value";
  const beside = scaled == null ? "" : gain ? `, ${count(gain)}% ${scaled < 1 ? "less" : "more"} than by ${naive}` : `, the same as by ${naive}`;
  const held = one.coverage == null ? "" : `, and ${Math.round(100 * one.coverage)}% of values fell in their ${number(100 * level)}% interval`;
  return `Next-step forecasts were off by ${number(mae, 3)} on average${beside}${held}.`;
}

function whatNext(outlook, warning, value) {
  if (!outlook) return "The outlook cannot go as far as was asked.";
  const end = outlook.step.length - 1, at = (i) => (outlook.ts[i] == null ? stepsAhead(i + 1) : `at ${time(outlook.ts[i])}`);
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
  const last = listed.length === total && listed.at(-1), several = `${count(total)} unusual episodes were flagged`;
  if (!last) return `${several}.`;
  const lead = total > 1 ? `${several}; the last began` : "One unusual episode began";
  return `${lead} at ${moment(last.started, last.n)}${last.open ? " and is still on" : ""} (${anomalyText(last)}).`;
}

function episodeTable(episodes) {
  const rows = episodes.map((one) => [moment(one.started, one.n), one.open ? "still on" : one.ended == null ? "ended" : time(one.ended),
    ...(one.kind === "limit" ? ["", capital(warningText(one, one.value))] : [`${number(one.lower, 4)} to ${number(one.upper, 4)}`, capital(anomalyText(one))])]);
  const box = table(["start (UTC)", "end", "usual range", "what"], rows, "prose");
  box.classList.add("long");
  return box;
}

function outlookTable(outlook) {
  const timed = outlook.ts[0] != null, quantiles = Object.keys(outlook).filter((key) => /^q0/.test(key)), effects = effectsOf(outlook);
  const names = ["forecast", "lower", "upper", ...quantiles.sort((a, b) => a.slice(1) - b.slice(1)), ...effects, ...(effects.length ? ["baseline"] : [])];
  const rows = outlook.step.map((step, i) => [...(timed ? [time(outlook.ts[i])] : []), count(step), ...names.map((name) => numberAt(outlook, i)(outlook[name]))]);
  const box = table([...(timed ? ["time (UTC)"] : []), "step", ...names], rows);
  box.classList.add("long", "numbers");
  return [box, note(`The forecast is the median. ${number(100 * outlook.level)}% of values should fall between lower and upper, and 10% below q0.1.`)];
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

function choose(index) {
  const { series, observations, anomalies, level, horizons: [one] } = data.series[index], past = data.charts[index], score = one.scores[0];
  const outlook = data.fans[index], leading = forecasting && outlook;
  for (const list of [links, tabs]) list.forEach((link, i) => (link.ariaCurrent = many && i === index));
  $("numbers").hidden = !leading;
  if (leading) $("numbers").replaceChildren(heading("Outlook: ", series), ...outlookTable(outlook));
  const effects = outlook ? effectsOf(outlook) : [];
  $("effects").hidden = !effects.length;
  $("effects").replaceChildren(...(effects.length ? [heading("What the forecast is made of"), ...effectCharts(outlook, effects)] : []));
  const episodes = data.episodes.entries.filter((one) => one.series === series);
  const warning = episodes.findLast((one) => one.kind === "limit");
  const sentences = [howGood(data.series[index]), whatNext(outlook, warning?.open && warning, past.value.at(-1)),
    data.series[index].period && `The values have ${periodText(data.series[index])}.`,
    forecasting && data.odd_values[index] && whatOdd(data.odd_values[index]),
    ...(outlook?.warnings ?? []).map((text) => `${capital(text)}.`),
    whatUnusual(anomalies, episodes.filter((one) => one.kind === "anomaly"), past)].filter(Boolean);
  $("summary").replaceChildren(el("div", { className: "title" }, heading(series)), ...sentences.map((text) => el("p", { className: "lead" }, text)));
  $("episodes").replaceChildren(...(episodes.length ? [heading("Unusual episodes"), episodeTable(episodes.toReversed())] : []));
  $("measures").replaceChildren(heading("Measures: ", series), tiles([
    ["MAE", number(score.mae)], ["RMSE", number(score.rmse)], ["MASE", mase(score.mase)], ["Bias", number(score.bias, 4)],
    ["MAPE", percent(score.mape == null ? null : score.mape / 100)], [`In the ${number(100 * level)}% interval`, percent(one.coverage)]]));
  const notes = [extent(past, observations), "The weights used to forecast each value."];
  charts.show(series, past, outlook, true, notes, { limit: warning?.limit });
  $("distances").replaceChildren(...outlookScores(["Past outlooks: ", series], data.outlook.series.find((s) => s.series === series)));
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
const tabs = links.map((link) => Object.assign(link.cloneNode(true), { title: link.textContent }));
$("kind").textContent = `Aftercast ${data.kind}`;
document.title = `${data.title} · Aftercast ${data.kind}`;
$("tabs").append(...tabs);
$("tabs").hidden = !many;
$("facts").append(fact(data.title, ""), fact(count(overall.series), "series"), fact(count(overall.observations), "observations"));
$("scores").append(
  table(["series", ...MEASURES], [
    ...(many ? [[el("b", {}, `all ${count(overall.series)} series`), ...errors(overall.observations, pooled.published, pooled)]] : []),
    ...data.series.map(({ observations, horizons: [one] }, i) => [links[i], ...errors(observations, one.scores[0], one)])]),
  note(`One-step errors over the whole file. ${unexpected}${MASE_NOTE}${many ? " Choose a series to see its chart." : ""}`));
if (overall.horizons.length > 1) {
  $("scores").append(table(["steps ahead", ...MEASURES], overall.horizons.map((h) => [h.horizon, ...errors(h.published.n, h.published, h)])));
}
$("overall").hidden = !many;
$("overall").append(...outlookScores(["Past outlooks: all scored series"], data.outlook.overall), heading("Models over all series"),
  forecasters(pooled.scores, ["better", "worse"], (dm) => (dm.tested ? [dm.better, dm.worse] : ["–", "–"])),
  afterNote(ruleNames(pooled.scores)),
  note(`${RELATIVE}Better, worse: series where Diebold-Mariano on squared error has p below 0.05.`),
  ...TESTS.map(([key, name, failed]) => note(`${name}: ${failed} in ${count(pooled[key].failed)} of ${count(pooled[key].tested)} series tested.`)));

const omitted = [
  overall.series > links.length && `Only the first ${links.length} of ${count(overall.series)} series are shown singly. The totals cover all.`,
  data.series.some((s) => s.observations > data.max_points) && `Charts hold a series' last ${count(data.max_points)} observations. Scores cover all.`,
  ...Object.entries(data.rejected).map(([reason, group]) => `Rows rejected as ${reason}, and not scored: ${count(group.count)}.`),
  data.alerts && `Alerts raised: ${count(data.alerts.count)}. Series over tolerance at the end: ${count(data.alerts.series_over)}.`,
  forecasting ? "--out gives every series' outlook as a table."
    : "--json gives every measure and test for each series, model and horizon; --out gives every forecast."];
$("omitted").append(heading("Not on this page"), el("ul", {}, ...omitted.filter(Boolean).map((text) => el("li", {}, text))));

const follow = () => choose(data.series[location.hash.slice(1) - 1] ? location.hash.slice(1) - 1 : 0);
addEventListener("hashchange", () => { follow(); $("chosen").scrollIntoView({ block: "start" }); });
follow();
