// What the live page and the report share. Users' text enters the page only as text nodes.
"use strict";

const PALETTE = ["#4c86e0", "#f0a03c", "#3fae8c", "#d9667a", "#9878d6", "#62bfdc", "#b3b84a"];
const MASE_NOTE = "MASE is the mean absolute scaled error: 1 is as good as repeating the last value, and lower is better.";
const AFTER_IN_FULL = "aggregated forecasting through exponential reweighting";
const $ = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function number(x, digits = 5) {
  if (x == null) return "–";
  const size = Math.abs(x);
  if (size && (size < 1e-4 || size >= 1e15)) return Number(x.toPrecision(digits)).toExponential();
  const whole = Math.ceil(Math.log10(size + 1));
  return x.toLocaleString("en-US", { maximumSignificantDigits: Math.max(digits, whole) });
}

// Enough digits to tell numbers near x apart when they differ by `spread`.
const digitsFor = (x, spread) => (x && spread > 0 ? Math.min(15, Math.max(4, Math.ceil(Math.log10(Math.abs(x) / spread)) + 2)) : 5);
const count = (n) => n.toLocaleString("en-US");
const ratio = (x) => (x == null ? "–" : x < 1000 ? x.toFixed(3) : number(x, 3));
const percent = (x) => (x == null ? "–" : `${(100 * x).toFixed(1)}%`);
// The chosen series' times are shown on its own clock, and as dates if its steps are days or longer.
let clock = { zone: "UTC", dated: false };
function useClock({ zone, step_seconds: seconds }) {
  const known = zone && (() => { try { return Boolean(new Intl.DateTimeFormat("en", { timeZone: zone })); } catch { return false; } })();
  clock = { zone: known ? zone : "UTC", dated: seconds >= 86400 };
}
const utcTime = (ms) => new Date(ms).toISOString().replace("T", " ").replace(/( 00:00:00)?\.\d+Z/, "");
const clockFormats = new Map();
function time(ms) {
  if (!clockFormats.has(clock.zone)) {
    clockFormats.set(clock.zone, new Intl.DateTimeFormat("sv-SE", { timeZone: clock.zone, dateStyle: "short", timeStyle: "medium" }));
  }
  const text = clock.zone === "UTC" ? utcTime(ms) : clockFormats.get(clock.zone).format(ms).replace(" 00:00:00", "");
  return clock.dated ? text.split(" ")[0] : text;
}
const note = (text) => el("p", { className: "note" }, text);
const fact = (value, label) => el("span", {}, el("b", {}, value), ` ${label}`);
const mase = (x) => el("span", { className: x > 1.0005 ? "bad" : "" }, ratio(x));
// The rule `after` is an acronym, and reads as a stray word in lower case.
const isAfter = (rule) => /^after\b/.test(rule);
const ruleName = (rule) => (isAfter(rule) ? `AFTER${rule.slice("after".length)}` : rule);
const afterNote = (rules) => (rules.some(isAfter) ? note(`AFTER is ${AFTER_IN_FULL}: models gain weight by forecasting well.`) : "");
const tiles = (pairs) => el("dl", {}, ...pairs.map(([name, x]) => el("div", {}, el("dt", {}, name), el("dd", {}, x))));

function table(heads, rows, className = "") {
  // On a phone each cell shows its own heading.
  const cell = (tag, content, i) => {
    const node = el(tag, {}, content);
    node.dataset.head = heads[i];
    return node;
  };
  const row = (tag, cells) => el("tr", {}, ...cells.map((content, i) => cell(tag, content, i)));
  const body = el("tbody", {}, ...rows.map((cells) => row("td", cells)));
  return el("div", { className: "scroll" }, el("table", { className }, el("thead", {}, row("th", heads)), body));
}

function swatch(fill, ...text) {
  const box = el("i", {});
  box.style.background = fill;
  return el("span", {}, box, ...text);
}

// A model keeps its place in the stack, and so its colour, from one update to the next.
function inPlace(bands, before) {
  const kept = bands.map((_, j) => bands.find((band) => band.model === before[j]?.model));
  const others = bands.filter((band) => !kept.includes(band));
  return kept.map((band) => band ?? others.shift());
}

// An outlook's bands, widest first: its own interval, and those that its quantiles give.
function bandsOf(outlook) {
  const inner = [[0.8, "q0.1", "q0.9"], [0.5, "q0.25", "q0.75"]].filter(([level, low, high]) => level !== outlook.level && outlook[low] && outlook[high]);
  return [[outlook.level, "lower", "upper"], ...inner].sort((a, b) => b[0] - a[0])
    .map(([level, low, high], j) => ({ name: `${number(100 * level)}%`, low: outlook[low], high: outlook[high], fill: colour(`fan-${j}`) }));
}

// The live page gets the two separately, so the past may have overtaken an outlook's first steps.
function stillAhead(outlook, past) {
  const n = past.n.at(-1), ts = past.ts.at(-1);
  if (!(outlook.n < n)) return outlook;
  const first = outlook.step.findIndex((step, i) => outlook.n + step > n && !(outlook.ts[i] != null && outlook.ts[i] <= ts));
  return first < 0 ? null : Object.fromEntries(Object.entries(outlook).map(([key, x]) => [key, Array.isArray(x) ? x.slice(first) : x]));
}

// For each span that covers any of these times, the first and last index that it covers.
const covered = (times, spans) => spans.map(([start, end]) => (ts) => ts != null && start <= ts && ts < end)
  .map((inside) => [times.findIndex(inside), times.findLastIndex(inside)]).filter(([first]) => first >= 0);

// Shown with enough digits for the width of the interval at that step.
const numberAt = (columns, i) => (column) => number(column[i], digitsFor(column[i], columns.upper[i] - columns.lower[i]));
const padded = (column, x) => [...column, ...Array(x.length - column.length).fill(null)];
const stepsAhead = (steps) => `${count(steps)} step${steps === 1 ? "" : "s"} ahead`;

// An outlook's steps or totals, with any quantiles and these further columns.
function outlookTable(outlook, further = []) {
  const timed = outlook.ts[0] != null, quantiles = Object.keys(outlook).filter((key) => /^q0/.test(key));
  const names = ["forecast", "lower", "upper", "mean", ...quantiles.sort((a, b) => a.slice(1) - b.slice(1)), ...further];
  const heads = [...(timed ? [clock.dated ? "date" : `time (${clock.zone})`] : []), ...(outlook.steps && timed ? [] : ["step"]), ...(outlook.steps ? ["steps"] : [])];
  const place = (head, i) => (head.startsWith("step") ? count(outlook[head][i]) : time(outlook.ts[i]));
  const box = table([...heads, ...names], outlook.step.map((_, i) => [...heads.map((head) => place(head, i)), ...names.map((name) => numberAt(outlook, i)(outlook[name]))]));
  box.classList.add("long", "numbers");
  Object.assign(box, { tabIndex: 0, role: "region", ariaLabel: outlook.steps ? "Totals" : "Outlook" });
  const what = outlook.steps ? "totals" : "values";
  return [box, note(`The forecast is the median, and the mean the expected value. ${number(100 * outlook.level)}% of ${what} should fall between lower and upper` +
    (outlook["q0.1"] ? ", and 10% below q0.1." : "."))];
}

// Values against forecasts, then the outlook as a fan, above the weights, with one cursor and one zoom.
class Charts {
  constructor(root, ...controls) {
    this.plots = [];
    this.last = 0;
    this.buttons = [[0, "Auto"], [50, "Last 50"], [200, "Last 200"], [Infinity, "All"]].map(([last, label]) =>
      el("button", { value: last, onclick: () => this.showLast(last) }, label));
    this.boxes = [0, 1].map(() => el("div", { className: "plot" }));
    this.legends = [0, 1, 2].map(() => el("div", { className: "legend" }));
    this.notes = [note(""), note(""), note("")];
    const head = (title, ...rest) => el("div", { className: "chart-head" }, el("h2", {}, title), ...rest);
    // It gives any step's numbers without a pointer.
    this.picker = el("select", { onchange: () => this.read(null) });
    this.legends[2].ariaLive = "polite";
    this.pickerLabel = el("label", { className: "picker" }, "Forecast for ", this.picker);
    this.weightsHead = head("Weights");
    root.append(
      head("Values and forecasts", ...controls, el("span", { className: "ranges" }, ...this.buttons)),
      this.legends[0], this.pickerLabel, this.legends[2], this.notes[2], this.boxes[0], this.notes[0],
      this.weightsHead, this.legends[1], this.boxes[1], this.notes[1]);
    new ResizeObserver(() => {
      if (root.clientWidth !== this.width) requestAnimationFrame(() => this.draw());
      this.width = root.clientWidth;
    }).observe(root);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  // The notes are on the values, the weights and the outlook. `marks` may hold a limit, the latest episode,
  // the `band` that was expected for the last value, and the `ignored` spans of time.
  show(series, past, outlook, timed, notes, marks = {}) {
    this.reach = outlook?.step.at(-1) ?? 0;
    outlook = past?.n.length && outlook ? stillAhead(outlook, past) : null;
    const changed = series !== this.series;
    if (changed) this.zoom = null;
    else if (past && this.past) past.weights = inPlace(past.weights, this.past.weights);
    timed &&= [...past.ts, ...(outlook?.ts ?? [])].every((ts, i, all) => ts != null && (i === 0 || ts > all[i - 1]));
    if (timed !== this.timed) this.zoom = null;
    Object.assign(this, { series, past, outlook, timed, marks });
    notes.forEach((text, i) => (this.notes[i].textContent = text));
    this.offerSteps(changed);
    this.draw();
  }

  // The choice stays while its step is still ahead. Until there is one, the last step is shown.
  offerSteps(changed) {
    const { outlook, picker } = this, labels = outlook?.step.map((step, i) => (this.timed ? time(outlook.ts[i]) : stepsAhead(step))) ?? [];
    const key = labels.join(), chosen = changed || picker.selectedIndex === picker.length - 1 ? -1 : labels.indexOf(picker.value);
    this.pickerLabel.hidden = !outlook;
    if (key !== this.offered) picker.replaceChildren(...labels.map((label) => el("option", {}, label)));
    if (changed || key !== this.offered) picker.selectedIndex = chosen < 0 ? labels.length - 1 : chosen;
    this.offered = key;
  }

  showLast(last) {
    Object.assign(this, { last, zoom: null });
    this.draw();
  }

  draw() {
    this.plots.splice(0).forEach((plot) => plot.destroy());
    this.legends.forEach((legend) => legend.replaceChildren());
    this.buttons.forEach((b) => b.setAttribute("aria-pressed", !this.zoom && Number(b.value) === this.last));
    const past = this.past;
    if (!past?.n.length) return;
    const steps = this.outlook?.step ?? [];
    const x = this.timed ? [...past.ts, ...(this.outlook?.ts ?? [])] : [...past.n, ...steps.map((step) => (this.outlook.n ?? past.n.at(-1)) + step)];
    // Left to itself, the window gives the future a quarter of its width, and more if the past would be crowded.
    const last = this.last || (this.reach ? Math.max(30, Math.min(3 * this.reach, Math.max(600, 1.5 * this.reach))) : 200);
    const [min, max] = this.zoom ?? [x[Math.max(0, past.n.length - Math.round(last))], x.at(-1)];
    const range = min < max ? [min, max] : [min - 1, max + 1];
    this.newest = Math.max(0, x.findLastIndex((at) => at <= max));
    this.fan = this.outlook ? bandsOf(this.outlook) : [];
    this.ignored = covered([...past.ts, ...(this.outlook?.ts ?? [])], this.marks.ignored ?? []);
    // A flag that was published stays in the stream when its span is ignored afterwards.
    this.episodes = stretches(past, this.marks.episode).filter(([flag]) => !this.ignored.some(([from, to]) => from <= flag && flag <= to));
    this.drawValues(x, range);
    this.weightsHead.hidden = !past.weights.length;
    if (past.weights.length) this.drawWeights(x, range);
    this.read(null);
  }

  drawValues(x, range) {
    const { n, value, forecast, lower, upper } = this.past;
    const flags = new Set(this.episodes.map(([first]) => first)), flagged = value.map((v, i) => (flags.has(i) ? v : null));
    // The fan opens from the last value.
    const ahead = (column) => [...Array(value.length - 1).fill(null), value.at(-1), ...column];
    const edges = [padded(upper, x), padded(lower, x), ...this.fan.flatMap(({ low, high }) => [ahead(high), ahead(low)])];
    // A series' first intervals can be so wide that they would flatten the rest, so they do not set the scale.
    edges.push(...[upper, lower].map((column) => padded(column.map((y, i) => (n[i] > 3 ? y : null)), x)));
    // The expected band is drawn as a mark, and is here only to set the scale.
    edges.push(...(this.marks.band ?? []).map((y) => x.map((_, i) => (i === n.length - 1 ? y : null))));
    const median = this.outlook ? ahead(this.outlook.forecast) : padded([], x);
    this.plot(0, 300, range, [x, ...edges, median, ...[forecast, value, flagged].map((column) => padded(column, x))], {
      series: [{}, ...edges.map((_, j) => ({ width: 0, stroke: "transparent", points: { show: false }, auto: j > 1 })),
        { stroke: colour("fan"), width: 2, points: { show: false } },
        { stroke: colour("accent"), width: 1.25, points: { show: value.length < 3 } },
        { stroke: colour("text"), width: 1.5, points: { show: value.length < 30, size: 4, fill: colour("text") } },
        { stroke: colour("bad"), paths: () => null, points: { show: true, size: 8, fill: colour("bad") } }],
      bands: [colour("band"), ...this.fan.map(({ fill }) => fill)].map((fill, j) => ({ series: [2 * j + 1, 2 * j + 2], fill })),
    }, (ticks) => ticks.map((tick) => number(tick, digitsFor(tick, ticks[1] - ticks[0]))));
  }

  drawWeights(x, range) {
    const bands = this.past.weights;
    // Some rules give weights below 0, which cannot be stacked.
    this.stacked = bands.every(({ weight }) => weight.every((w) => w >= 0 && w <= 1));
    const line = { spanGaps: true, points: { show: false } };
    let columns = bands.map(({ weight }) => weight);
    let series = bands.map((_, j) => ({ ...line, stroke: PALETTE[j], width: 1.5 }));
    if (this.stacked) {
      let top = this.past.n.map(() => 0);
      columns = columns.map((weight) => (top = weight.map((w, i) => (w == null ? null : w + top[i]))));
      columns = [...columns, top.map((w) => (w == null ? null : 1))].reverse();
      const fills = [...PALETTE.slice(0, bands.length), colour("rest")].reverse();
      series = fills.map((fill) => ({ ...line, fill, stroke: fill, width: 0 }));
    }
    this.plot(1, 170, range, [x, ...columns.map((column) => padded(column, x))], { series: [{}, ...series] },
      (ticks) => ticks.map((tick) => `${Math.round(100 * tick)}%`), this.stacked ? { range: [0, 1] } : {});
  }

  plot(place, height, range, data, options, labels, y = {}) {
    const axis = () => ({ stroke: colour("dim"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } });
    const steps = this.timed ? {} : { incrs: [1, 2, 5].flatMap((m) => [...Array(12).keys()].map((e) => m * 10 ** e)).sort((a, b) => a - b) };
    // The lower chart takes the upper one's margin, so that their steps line up.
    const size = (_, texts) => place ? this.margin : (this.margin = Math.max(52, 20 + 7 * Math.max(0, ...(texts ?? []).map((t) => t.length))));
    const zoom = (plot) => {
      const { left, width } = plot.select;
      if (width < 5) return;
      this.zoom = [plot.posToVal(left, "x"), plot.posToVal(left + width, "x")];
      requestAnimationFrame(() => this.draw());
    };
    this.plots.push(new uPlot({
      ...options, height, width: this.boxes[place].clientWidth, ms: 1, padding: [8, 18, 0, 0],
      tzDate: (ms) => uPlot.tzDate(new Date(ms), clock.zone),
      fmtDate: (form) => uPlot.fmtDate(form.replace("{M}/{D}", "{D} {MMM}").replace("/{YY}", " {YYYY}")
        .replace("{h}{aa}", "{HH}:{mm}").replace("{h}", "{HH}").replace("{aa}", "")),
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: "steps" }, drag: { setScale: false } },
      scales: { x: { time: this.timed, range }, y },
      axes: [{ ...axis(), ...steps, space: 70, size: this.timed ? 42 : 26 }, { ...axis(), size, values: (_, ticks) => labels(ticks) }],
      hooks: { setCursor: [(plot) => this.read(plot.cursor.idx)], setSelect: [zoom],
        drawAxes: [(plot) => this.shadeFuture(plot)], draw: place ? [] : [(plot) => this.drawMarks(plot)] },
    }, data, this.boxes[place]));
  }

  drawMarks(plot) {
    const { ctx, bbox: { left, top, width, height } } = plot, pixel = devicePixelRatio;
    ctx.save();
    ctx.beginPath();
    ctx.rect(left, top, width, height);
    ctx.clip();
    for (const [fill, shaded] of [["episode", this.episodes], ["ignored", this.ignored]]) {
      ctx.fillStyle = colour(fill);
      for (const stretch of shaded) {
        const [from, to] = stretch.map((i) => plot.valToPos(plot.data[0][i], "x", true));
        ctx.fillRect(from - 3 * pixel, top, to - from + 6 * pixel, height);
      }
    }
    if (this.marks.band) {
      const [low, high] = this.marks.band.map((y) => plot.valToPos(y, "y", true));
      ctx.fillStyle = colour("expected");
      ctx.fillRect(plot.valToPos(plot.data[0][this.past.n.length - 1], "x", true) - 5 * pixel, high - pixel, 10 * pixel, low - high + 2 * pixel);
    }
    if (this.marks.limit != null) {
      ctx.fillStyle = colour("warn");
      const y = Math.round(plot.valToPos(this.marks.limit, "y", true));
      for (let x = left; x < left + width; x += 10 * pixel) ctx.fillRect(x, y, 6 * pixel, pixel);
    }
    ctx.restore();
  }

  shadeFuture(plot) {
    const { ctx, bbox: { left, top, width, height } } = plot;
    const now = Math.max(left, plot.valToPos(plot.data[0][this.past.n.length - 1], "x", true));
    if (!this.outlook || now >= left + width) return;
    ctx.save();
    ctx.fillStyle = colour("future");
    ctx.fillRect(now, top, left + width - now, height);
    ctx.fillStyle = colour("dim");
    if (now > left) ctx.fillRect(Math.round(now), top, 1, height);
    ctx.restore();
  }

  // The legends give the numbers under the cursor, or else the last in view of the past and the chosen step.
  read(index) {
    const past = this.past, known = past.n.length, i = Math.min(index ?? this.newest, known - 1);
    const shown = numberAt(past, i);
    if (this.outlook) this.readOutlook(index >= known ? index - known : this.picker.selectedIndex);
    this.legends[0].replaceChildren(
      el("b", {}, this.timed ? time(past.ts[i]) : `observation ${count(past.n[i])}`),
      swatch(colour("text"), `value ${shown(past.value)}`),
      swatch(colour("accent"), `forecast ${shown(past.forecast)}`),
      swatch(colour("band"), past.lower[i] == null ? "no interval" : `interval ${shown(past.lower)} to ${shown(past.upper)}`),
      this.marks.band ? swatch(colour("expected"), "expected for the last value") : "",
      this.episodes.length ? swatch(colour("bad"), "unusual episode") : "",
      this.ignored.length ? swatch(colour("ignored"), "ignored") : "",
      this.marks.limit == null ? "" : swatch(colour("warn"), `limit ${number(this.marks.limit)}`));
    this.legends[1].replaceChildren(
      ...past.weights.map(({ model, weight }, j) => swatch(PALETTE[j], model, " ", el("b", {}, percent(weight[i])))),
      past.weights.length && this.stacked ? swatch(colour("rest"), "all others") : "");
  }

  readOutlook(i) {
    const outlook = this.outlook, shown = numberAt(outlook, i);
    this.legends[2].replaceChildren(
      el("b", {}, this.timed ? time(outlook.ts[i]) : stepsAhead(outlook.step[i])),
      swatch(colour("fan"), `outlook ${shown(outlook.forecast)}`),
      ...this.fan.map(({ name, low, high, fill }) => swatch(fill, `${name}: ${shown(low)} to ${shown(high)}`)).reverse());
  }
}

function extent(past, total) {
  const kept = past.n.length;
  const held = total === 1 ? "Its one observation is" : kept >= total ? `All ${count(total)} observations are` : `The last ${count(kept)} of ${count(total)} observations are`;
  const bare = past.forecast.slice(1, -1).includes(null) ? ", where the output stream still holds that" : "";
  return `Each value is shown with the forecast made for it${bare}. ${held} here. Drag to zoom. Times are ${clock.zone}.`;
}
