// An outlook's baseline and each of its effects, as bars on one scale.
const PART_HEIGHT = 96;

// The columns of the effects that move some step.
const effectsOf = (outlook) => Object.keys(outlook).filter((key) => key.startsWith("effect.") && outlook[key].some(Boolean));

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function effectCharts(outlook, effects) {
  const names = ["baseline", ...effects], steps = outlook.step.length, gap = steps > 200 ? 0 : 0.08;
  const ends = names.map((name) => [Math.min(...outlook[name]), Math.max(...outlook[name])]);
  const widest = Math.max(...ends.map(([low, high]) => Math.max(high, 0) - Math.min(low, 0)));
  const when = (i) => (outlook.ts[i] == null ? stepsAhead(outlook.step[i]) : time(outlook.ts[i]));
  const charts = names.map((name, k) => {
    const [low, high] = ends[k], [top, bottom] = [Math.max(high, 0) / widest, Math.min(low, 0) / widest];
    const bars = outlook[name].flatMap((x, i) => (x ? [svg("rect", {
      x: i + gap, width: 1 - 2 * gap, y: top - Math.max(x, 0) / widest, height: Math.abs(x) / widest, class: x < 0 ? "less" : "",
    }, svg("title", {}, `${when(i)}: ${number(x, 4)}`))] : []));
    const label = name.replace(/^effect\./, ""), range = `${number(low, 4)} to ${number(high, 4)}`;
    return el("div", { className: k ? "part" : "part base" },
      el("div", {}, el("b", {}, label), el("span", { className: "dim" }, range)),
      svg("svg", { viewBox: `0 0 ${steps} ${top - bottom}`, preserveAspectRatio: "none", height: PART_HEIGHT * (top - bottom),
        role: "img", "aria-label": `${label}: ${range}` }, ...bars));
  });
  return [...charts, el("div", { className: "part dim" }, el("div", {}, el("span", {}, when(0)), el("span", {}, when(steps - 1)))),
    note("At each step, the baseline and the effects add up to the forecast.")];
}
