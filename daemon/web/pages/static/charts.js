"use strict";
// Draws each .figure with Plotly, from the JSON inside it or from the page that its data-from
// attribute names. plotting.py describes the JSON.

// In pixels.
const NARROW_WIDTH = 440;
const CHARACTER_WIDTH = 7;
const MAX_LABEL_WIDTH = 120;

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

// The width in pixels of an axis's longest label, if its labels are qubits.
function labelWidth(axis) {
  const lengths = (axis.categoryarray ?? []).map((label) => label.length);
  return Math.min(MAX_LABEL_WIDTH, CHARACTER_WIDTH * Math.max(0, ...lengths));
}

// Sets the ticks and returns the margins. Plotly's own fitting of margins can loop for ever.
function fitAxes(xaxis, yaxis, width) {
  const narrow = width < NARROW_WIDTH;
  const margin = { l: narrow ? 52 : 66, r: narrow ? 8 : 14, t: narrow ? 28 : 12, b: 54 };
  margin.l = Math.max(margin.l, labelWidth(yaxis) + (narrow ? 14 : 40));
  if (xaxis.type === "date") {
    xaxis.nticks = Math.max(5, Math.floor(width / 90));
    margin.b = 62;
  } else if (labelWidth(xaxis) > 4 * CHARACTER_WIDTH) {
    // Long names stand upright, so that many of them fit.
    Object.assign(xaxis, { tickangle: -90, nticks: Math.floor(width / 20) });
    margin.b = labelWidth(xaxis) + 44;
  } else if (xaxis.nticks) {
    xaxis.nticks = Math.min(xaxis.nticks, Math.floor(width / 36));
  }
  return margin;
}

// On a phone the y axis's title moves above the plot, which leaves the width to the data.
function moveTitleAbove(layout) {
  const text = layout.yaxis.title.text;
  layout.yaxis.title.text = "";
  if (layout.showlegend) {
    Object.assign(layout.legend, { xref: "container", title: { text, side: "top", font: { size: 12 } } });
    return;
  }
  const corner = { xref: "paper", yref: "paper", x: 0, y: 1, xanchor: "left", yanchor: "bottom" };
  layout.annotations = [...(layout.annotations ?? []), { text, showarrow: false, xshift: -44, yshift: 6, ...corner }];
}

// A figure's layout, completed with the page's colours and fitted to this width.
function themed(own, width) {
  const line = colour("--line");
  const axis = { gridcolor: colour("--grid"), linecolor: line, zerolinecolor: line, ticklabelstandoff: 3 };
  const styled = (settings) => ({ ...axis, ...settings, title: { font: { size: 12 }, ...settings.title } });
  const xaxis = styled(own.xaxis);
  const yaxis = styled(own.yaxis);
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: colour("--muted") },
    paper_bgcolor: colour("--card"),
    plot_bgcolor: colour("--card"),
    margin: fitAxes(xaxis, yaxis, width),
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yref: "container", yanchor: "top", traceorder: "normal", bgcolor: "#0000" },
    hoverlabel: { bgcolor: colour("--card"), bordercolor: line, font: { color: colour("--ink") } },
    modebar: { bgcolor: colour("--card"), color: colour("--faint"), activecolor: colour("--ink") },
    // A finger should scroll the page, not the chart.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    // Keeps the reader's zoom when the data change.
    uirevision: "kept",
    ...own,
    xaxis,
    yaxis,
  };
  if (width < NARROW_WIDTH) moveTitleAbove(layout);
  return layout;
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

// Notes when the reader zooms, and opens a pair's or qubit's page when its point is clicked.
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

// One at a time, so that a page never has several requests open to the daemon.
async function drawFigures() {
  for (const figure of document.querySelectorAll(".figure")) await drawFigure(figure);
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const figure of document.querySelectorAll(".figure")) if (charts.has(figure)) paint(figure);
});

const firstDrawing = drawFigures();
