const byId = (id) => document.getElementById(id);
const diagram = byId("diagram");
const NARROW_PX = 520;
const BUTTONS = { displaylogo: false, modeBarButtons: [["toImage"]], showTips: false };

// What is on show: every chart's figure, and the diagram's spans of time and distance.
const view = { figures: {}, time: null, km: null, traces: [], dragmode: "zoom" };

const widthOf = (chart) => chart.parentElement.clientWidth;
const isNarrow = (chart) => widthOf(chart) < NARROW_PX;

function cut(label, most) {
  const letters = label.match(/&#?\w+;|./gsu) ?? [];
  return letters.length > most ? `${letters.slice(0, most - 1).join("").trimEnd()}…` : label;
}

function plot(chart, data, layout, config = {}) {
  const width = Math.max(widthOf(chart), isPrinting() ? 0 : (layout.meta?.least_width ?? 0));
  if (width < NARROW_PX) {
    const { yaxis, legend } = layout;
    legend.font = { size: 10 };
    yaxis.ticktext &&= yaxis.ticktext.map((label) => cut(label, "along" in chart.dataset ? 15 : 22));
  }
  // On a touch screen a drag must scroll the page.
  if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
  chart.dataset.width = widthOf(chart);
  const toImageButtonOptions = { filename: chart.id, scale: 2 };
  return Plotly.react(chart, data, { ...layout, width }, { ...BUTTONS, toImageButtonOptions, ...config });
}

function draw(chart) {
  const figure = view.figures[chart.id];
  if (chart === diagram) return drawDiagram();
  return figure && plot(chart, figure.data, structuredClone(figure.layout));
}

// The diagram

const stopTraces = () => view.traces.filter((trace) => trace.meta?.calls === "Stop");
const isBetween = (value, [one, other]) => (value - one) * (value - other) <= 0;

function chosenTraces() {
  const direction = byId("direction").value; // empty for both
  const colour = byId("colour").value;
  // A trace that names no direction, or no colouring, belongs to all.
  const inDirection = (meta) => direction === "" || (meta.direction ?? +direction) === +direction;
  const wanted = ({ meta = {} }) => inDirection(meta) && (meta.colour ?? colour) === colour;
  const named = new Set();
  return view.figures.diagram.data.filter(wanted).map((trace, index) => {
    const legend = { legendgroup: trace.name, showlegend: !named.has(trace.name) };
    named.add(trace.name);
    return { ...legend, uid: `-${trace.meta?.calls === "Stop" ? "stops" : "line"}-${index}`, ...trace };
  });
}

function clockTicks([start, end], width) {
  const step = CLOCK_STEPS_S.find((each) => ((end - start) / each) * 85 <= width) ?? CLOCK_STEPS_S.at(-1);
  const tickvals = [];
  for (let tick = Math.ceil(Math.max(start, 0) / step) * step; tick <= end; tick += step) tickvals.push(tick);
  return { tickvals, ticktext: tickvals.map(clock) };
}

// Of two stations too close for both names, the one that comes first in `meta.order` is named.
function stationNames({ meta, yaxis: { tickvals } }, km) {
  const leastKm = (Math.abs(km[1] - km[0]) * meta.label_px) / meta.plot_px;
  const named = [];
  for (const at of meta.order) {
    if (named.every((other) => Math.abs(tickvals[at] - tickvals[other]) >= leastKm)) named.push(at);
  }
  return meta.stations.map((name, at) => (named.includes(at) ? name : ""));
}

function drawDiagram() {
  const layout = structuredClone(view.figures.diagram.layout);
  const { meta } = layout;
  const [start, end] = view.time;
  const km = view.km ?? layout.yaxis.range;
  Object.assign(layout.xaxis, { range: [start, end] }, clockTicks(view.time, widthOf(diagram) - 60));
  Object.assign(layout.yaxis, { range: [...km], ticktext: stationNames(layout, km) });
  Object.assign(layout.yaxis2, { range: [...km], visible: !isNarrow(diagram) });
  layout.dragmode = view.dragmode;
  // Too many dots would only blur the lines, and Plotly would thin them out at random.
  const inView = ({ x, y }) => x.filter((time, at) => isBetween(time, view.time) && isBetween(y[at], km)).length;
  const most = (trace) => Math.min(trace.marker.maxdisplayed, 3 * widthOf(diagram));
  diagram.classList.toggle("far", stopTraces().some((trace) => inView(trace) > most(trace)));
  const spare = meta.day[1] - meta.day[0] - (end - start);
  Object.assign(byId("slider"), { disabled: spare < 60, value: (1000 * (start - meta.day[0])) / spare });
  byId("followed")?.remove();
  return plot(diagram, view.traces, layout, { doubleClick: false, modeBarButtons: [["toImage", "zoom2d", "pan2d"]] });
}

function showSpan(middle, span) {
  const [first, last] = view.figures.diagram.layout.meta.day;
  const length = Math.min(Math.max(span, 300), last - first);
  const start = Math.min(Math.max(middle - length / 2, first), last - length);
  view.time = [start, start + length];
  return drawDiagram();
}

function showOpening() {
  const [start, end] = view.figures.diagram.layout.xaxis.range;
  const isBusy = stopTraces().some((trace) => trace.x.length > widthOf(diagram));
  view.km = null;
  return showSpan((start + end) / 2, (end - start) * (isNarrow(diagram) && isBusy ? 0.4 : 1));
}

function showChoice() {
  view.traces = chosenTraces();
  const choice = byId("direction").selectedOptions[0].text;
  byId("printed-choice").textContent = choice === "Both" ? "Both directions." : `${choice}.`;
}

// The span of the day stays as it is from route to route, if the new route has trains then.
async function showWay() {
  const option = byId("way").selectedOptions[0];
  const figures = await unpack(`way-${option.value}`);
  if (!option.selected) return; // another was chosen meanwhile
  Object.assign(view.figures, figures);
  const { direction, served, day } = figures.diagram.layout.meta;
  byId("direction").options[0].text = `To ${option.dataset.last}`;
  byId("direction").options[1].text = `To ${option.dataset.first}`;
  [...served, served.every(Boolean)].forEach((has, at) => (byId("direction").options[at].disabled = !has));
  byId("direction").value = direction ?? "";
  for (const name of document.querySelectorAll(".way-name")) name.textContent = option.text;
  showChoice();
  view.km = null;
  await (view.time && view.time[0] >= day[0] && view.time[1] <= day[1] ? drawDiagram() : showOpening());
  for (const chart of document.querySelectorAll("[data-along]:not(#diagram)")) await draw(chart);
}

// Marks the whole path of the train that is pointed at.
function follow({ points: [point] }) {
  byId("followed")?.remove();
  if (!point.data.meta?.calls) return;
  const train = point.customdata[0];
  const seconds = (time) => time.split(":").reduce((sum, part, at) => sum + part * 60 ** (2 - at), 0);
  const corners = [];
  for (const trace of view.traces) {
    if (!trace.meta?.calls || trace.meta.direction !== point.data.meta.direction) continue;
    trace.customdata.forEach(([label, , arrival, departure], at) => {
      if (label === train) corners.push([seconds(arrival), trace.y[at]], [seconds(departure), trace.y[at]]);
    });
  }
  corners.sort((a, b) => a[0] - b[0]);
  const line = document.createElementNS("http://www.w3.org/2000/svg", "polyline");
  line.id = "followed";
  line.setAttribute("points", corners.map(([time, km]) => `${point.xaxis.l2p(time)},${point.yaxis.l2p(km)}`).join(" "));
  diagram.querySelector(".scatterlayer").before(line);
}

function wireDiagram() {
  const middle = () => (view.time[0] + view.time[1]) / 2;
  const span = () => view.time[1] - view.time[0];
  const day = () => view.figures.diagram.layout.meta.day;
  byId("way").onchange = showWay;
  byId("direction").onchange = byId("colour").onchange = () => {
    showChoice();
    drawDiagram();
  };
  byId("earlier").onclick = () => showSpan(middle() - span() / 2, span());
  byId("later").onclick = () => showSpan(middle() + span() / 2, span());
  byId("closer").onclick = () => showSpan(middle(), span() / 2);
  byId("further").onclick = () => showSpan(middle(), span() * 2);
  byId("day").onclick = () => {
    view.km = null;
    showSpan(middle(), Infinity);
  };
  byId("slider").oninput = ({ target }) =>
    showSpan(day()[0] + span() / 2 + ((day()[1] - day()[0] - span()) * target.value) / 1000, span());
  diagram.on("plotly_doubleclick", showOpening);
  diagram.on("plotly_hover", follow);
  diagram.on("plotly_unhover", () => byId("followed")?.remove());
  diagram.on("plotly_relayout", (change) => {
    view.dragmode = diagram.layout.dragmode;
    if (!Object.keys(change).some((key) => key.includes("range"))) return;
    view.time = [...diagram.layout.xaxis.range];
    view.km = [...diagram.layout.yaxis.range];
    drawDiagram();
  });
  for (const button of document.querySelectorAll("button[data-way]")) {
    button.onclick = async () => {
      byId("way").value = button.dataset.way;
      await showWay();
      byId("direction").value = button.dataset.direction;
      showChoice();
      for (const trace of view.traces) trace.visible = true; // inherited conflicts may have been switched off
      await showSpan(+button.dataset.time, Math.min(span(), 3600));
      diagram.closest("article").scrollIntoView();
    };
  }
}

// The page

const charts = [...document.querySelectorAll(".chart")];
const isPrinting = () => document.body.classList.contains("printing");

function redraw() {
  for (const chart of charts) if (+chart.dataset.width !== widthOf(chart) || isPrinting()) draw(chart);
}

async function start() {
  if (diagram) {
    await showWay();
    wireDiagram();
  }
  Object.assign(view.figures, await unpack("whole"));
  for (const chart of charts.filter((each) => !("along" in each.dataset))) {
    await new Promise((resume) => setTimeout(resume)); // lets the reader use the page meanwhile
    await draw(chart);
  }
  let timer;
  addEventListener("resize", () => {
    clearTimeout(timer);
    timer = setTimeout(redraw, 150);
  });
  for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      document.body.classList.toggle("printing", printing);
      if (printing) document.querySelector("details").open = true;
      redraw();
    });
  }
  document.body.dataset.drawn = "";
}

start();
