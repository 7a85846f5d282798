// The live page's first view: a small chart of each series.
"use strict";

const WIDTH = 300, HEIGHT = 64;

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// The latest values, an open episode's in red, and the limit if it is expected.
function sketch({ values, n, episode, limit }) {
  const shown = limit?.warned ? [...values, limit.limit] : values;
  const low = Math.min(...shown), high = Math.max(...shown);
  const x = (i) => (values.length > 1 ? (i * WIDTH) / (values.length - 1) : WIDTH).toFixed(1);
  const y = (value) => (2 + (HEIGHT - 4) * (high > low ? (high - value) / (high - low) : 0.5)).toFixed(1);
  const line = (first, name) =>
    svg("polyline", { class: name, points: values.map((value, i) => `${x(i)},${y(value)}`).slice(Math.max(0, first)).join(" ") });
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true },
    line(0, "values"),
    episode?.open ? line(values.length - (n - episode.n) - 2, "episode") : "",
    limit?.warned ? svg("polyline", { class: "limit", points: `0,${y(limit.limit)} ${WIDTH},${y(limit.limit)}` }) : "");
}

const standing = ({ episode, limit }) => (episode?.open ? "anomalous" : limit?.warned ? "warned" : "");
const linkTo = (series) => `#${new URLSearchParams({ series })}`;

function tile(one) {
  const past = one.episode && !one.episode.open ? `Last anomaly at ${moment(one.episode.started, one.episode.n)}.` : "";
  const said = concerns(one);
  return el("a", { href: linkTo(one.series), className: `card tile ${standing(one)}`, title: one.series },
    el("span", { className: "name" }, el("bdi", {}, one.series), el("b", {}, number(one.value, 4))),
    sketch(one), ...(said.length ? said : [el("span", { className: "dim" }, past)]));
}

function verdict({ anomalous, warned }) {
  const parts = [
    anomalous && `${count(anomalous)} series ${anomalous === 1 ? "is" : "are"} unusual now`,
    warned && `${count(warned)} ${warned === 1 ? "is" : "are"} at or near ${warned === 1 ? "its" : "their"} limit`];
  return parts.filter(Boolean).join(", and ") || "Nothing is unusual now";
}
