"use strict";
// Draws each .figure from the JSON in it, or from the page that its data-from names.

const NARROW_WIDTH = 440;

const plotlyAddress = document.currentScript.dataset.plotly;
const charts = new WeakMap();
let plotlyLoading;
let millisecondsFetching = 0;

// The library is large, so a page without charts never fetches it.
function loadPlotly() {
  if (window.Plotly) return Promise.resolve();
  return (plotlyLoading ??= new Promise((onload, fail) => {
    const onerror = () => {
      plotlyLoading = undefined;
      fail(new Error("plotly.js did not load"));
    };
    const script = Object.assign(document.createElement("script"), { onload, onerror });
    script.src = plotlyAddress;
    document.head.append(script);
  }));
}

async function fetchPage(address) {
  const began = performance.now();
  const response = await fetch(address, { signal: AbortSignal.timeout(15000) });
  millisecondsFetching += performance.now() - began;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  return { status: response.status, page };
}

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(name).trim();
}

function themed(layout, width) {
  const line = colour("--line");
  const axis = { gridcolor: colour("--grid"), linecolor: line, zerolinecolor: line, ticklabelstandoff: 3 };
  const titled = (own) => ({ ...axis, ...own, title: { font: { size: 12 }, ...own.title } });
  const xaxis = titled(layout.xaxis);
  if (xaxis.nticks) xaxis.nticks = Math.min(xaxis.nticks, Math.floor(width / 36));
  if (xaxis.type === "date") xaxis.nticks = Math.max(5, Math.floor(width / 90));
  const yaxis = titled(layout.yaxis);
  const narrow = width < NARROW_WIDTH;
  const legend = { orientation: "h", x: 0, y: 1, yref: "container", yanchor: "top", traceorder: "normal" };
  const annotations = [...(layout.annotations ?? [])];
  // On a phone the y axis's title moves above the plot, which leaves the width to the data.
  if (narrow) {
    const text = yaxis.title.text;
    yaxis.title.text = "";
    if (layout.showlegend === false) {
      const corner = { xref: "paper", yref: "paper", x: 0, y: 1, xanchor: "left", yanchor: "bottom" };
      annotations.push({ text, showarrow: false, xshift: -44, yshift: 6, ...corner });
    } else {
      Object.assign(legend, { xref: "container", title: { text, side: "top", font: { size: 12 } } });
    }
  }
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: colour("--muted") },
    paper_bgcolor: colour("--card"),
    plot_bgcolor: colour("--card"),
    // Fixed, as fitted margins can chase the tick labels for ever.
    margin: { l: narrow ? 52 : 66, r: narrow ? 8 : 14, t: narrow ? 28 : 12, b: xaxis.type === "date" ? 62 : 54 },
    showlegend: true,
    legend,
    hoverlabel: { bgcolor: colour("--card"), bordercolor: line, font: { color: colour("--ink") } },
    modebar: { bgcolor: colour("--card"), color: colour("--faint"), activecolor: colour("--ink") },
    // A finger should scroll the page, not the chart.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    // Keeps the reader's zoom when the data change.
    uirevision: "kept",
    ...layout,
    xaxis,
    yaxis,
    annotations,
  };
}

async function paint(figure) {
  const chart = charts.get(figure);
  const plot = figure.querySelector(".plot");
  const spec = JSON.parse(chart.json.replace(/"(--[\w-]+)"/g, (_, name) => `"${colour(name)}"`));
  // Plotly drops the reader's zoom if the opening view changes, as it does with each new run.
  if (!chart.zoomed) chart.opening = spec.layout;
  const { xaxis, yaxis } = structuredClone(chart.opening);
  const data = spec.data.map((trace) => ({ x: spec.x, ...trace }));
  await Plotly.react(plot, data, themed({ ...spec.layout, xaxis, yaxis }, plot.clientWidth), {
    responsive: true,
    doubleClick: "autosize",
    showTips: false,
    displaylogo: false,
    // Listed in full, since the default bar can upload a chart to Plotly's cloud.
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
    showSendToCloud: false,
  });
  if (!chart.listening) listen(figure, plot, chart);
}

function listen(figure, plot, chart) {
  chart.listening = true;
  plot.on("plotly_relayout", (change) => {
    chart.zoomed ||= Object.keys(change).some((key) => key.includes("axis."));
  });
  let doubleClickedAt = -Infinity;
  plot.on("plotly_doubleclick", () => (doubleClickedAt = performance.now()));
  plot.on("plotly_click", ({ points: [point] }) => {
    const page = point.data.type === "heatmap" ? `pairs/${point.y}/${point.x}` : point.customdata;
    if (!figure.dataset.home || typeof page !== "string") return;
    // It may be either half of a double click, which only zooms out.
    const clickedAt = performance.now();
    setTimeout(() => {
      if (doubleClickedAt < clickedAt - 1000) location.assign(`${figure.dataset.home}/${page}`);
    }, 400);
  });
}

async function drawFigure(figure) {
  const chart = charts.get(figure) ?? {};
  const { from, run } = figure.dataset;
  if (from && chart.run === run) return;
  const holder = from ? (await fetchPage(from)).page.getElementById(figure.id) : figure;
  const json = holder?.querySelector("script").textContent;
  figure.classList.toggle("missing", !json);
  if (!json) return;
  await loadPlotly();
  const changed = json !== chart.json;
  charts.set(figure, Object.assign(chart, { json, run }));
  if (changed) await paint(figure);
}

// One at a time, to go easy on the daemon.
async function drawFigures() {
  for (const figure of document.querySelectorAll(".figure")) await drawFigure(figure);
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const figure of document.querySelectorAll(".figure")) if (charts.has(figure)) paint(figure);
});

const firstDrawing = drawFigures();
