// The live page's first view: a small chart of each series.
"use strict";

const WIDTH = 300, HEIGHT = 64;

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// The latest values, an open episode's in red, the band expected for the last, and the limit if it is expected.
function sketch(one) {
  const { values, n, episode, limit } = one, band = hasBand(one) ? [one.expected_lower, one.expected_upper] : [];
  const shown = [...values, ...band, ...(limit?.warned ? [limit.limit] : [])];
  const low = Math.min(...shown), high = Math.max(...shown);
  const x = (i) => (values.length > 1 ? (i * WIDTH) / (values.length - 1) : WIDTH).toFixed(1);
  const y = (value) => (2 + (HEIGHT - 4) * (high > low ? (high - value) / (high - low) : 0.5)).toFixed(1);
  const line = (first, name) =>
    svg("polyline", { class: name, points: values.map((value, i) => `${x(i)},${y(value)}`).slice(Math.max(0, first)).join(" ") });
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true },
    band.length ? svg("line", { class: "expected", x1: WIDTH, x2: WIDTH, y1: y(band[0]), y2: y(band[1]) }) : "",
    line(0, "values"),
    episode?.open ? line(values.length - (n - episode.n) - 2, "episode") : "",
    limit?.warned ? svg("polyline", { class: "limit", points: `0,${y(limit.limit)} ${WIDTH},${y(limit.limit)}` }) : "");
}

function tile(one) {
  useClock(one);
  const said = concerns(one);
  return el("a", { href: addressWith({ series: one.series }), className: `card tile ${standing(one)}`, title: one.series },
    el("span", { className: "name" }, el("bdi", {}, one.series), el("b", {}, number(one.value, 4))),
    sketch(one), ...said, lastValue(one), said.length ? "" : el("span", { className: "dim" }, lastEpisode(one)));
}
