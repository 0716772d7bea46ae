"use strict";
// Fetches the page again and changes only what differs, so scroll, focus and zoom all stay.

const SHORTEST_PAUSE_MS = 5000;
const LONGEST_PAUSE_MS = 60000;
// A page that is slow to serve is asked for less often.
const PAUSE_PER_SERVING_TIME = 10;

function isSameKind(old, fresh) {
  return old.nodeName === fresh.nodeName && old.id === fresh.id;
}

function discard(node) {
  for (const plot of node.querySelectorAll?.(".js-plotly-plot") ?? []) Plotly.purge(plot);
  node.remove();
}

// Makes the node `old` equal to `fresh`, keeping every child that both have. Plots are left alone.
function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.matches(".plot") && fresh.matches(".plot")) return;
  if (old.matches("details")) fresh.open = old.open;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const wanted = [...fresh.childNodes];
  const ids = new Set(wanted.map((node) => node.id));
  for (const child of [...old.children]) if (child.id && !ids.has(child.id)) discard(child);
  let next = old.firstChild;
  for (const node of wanted) {
    const match = node.id ? [...old.children].find((child) => isSameKind(child, node)) : next;
    const kept = match && isSameKind(match, node) ? match : null;
    if (kept) morph(kept, node);
    if (kept && kept === next) next = next.nextSibling;
    else old.insertBefore(kept ?? node, next);
  }
  while (next) {
    const after = next.nextSibling;
    discard(next);
    next = after;
  }
}

function warn(trouble) {
  const notice = document.getElementById("unreachable");
  const updated = document.getElementById("updated").textContent;
  notice.textContent = trouble ? `${trouble} This page is as of ${updated}. Trying again…` : "";
  notice.hidden = !trouble;
}

async function refresh() {
  const { status, page } = await fetchPage(location.pathname);
  const fresh = page.getElementById("page");
  if (!fresh || status >= 500) {
    warn(fresh ? `ddotd answers with error ${status}.` : `ddotd is unreachable (HTTP ${status}).`);
    return;
  }
  morph(document.getElementById("page"), fresh);
  document.title = page.title;
  warn(null);
  await drawFigures();
}

// Waits for this long, or until the reader leaves the tab or returns to it.
function pause(milliseconds) {
  return new Promise((resume) => {
    const done = () => {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", done);
      resume();
    };
    const timer = setTimeout(done, milliseconds);
    document.addEventListener("visibilitychange", done);
  });
}

async function keepFresh() {
  const unreachable = () => warn("ddotd is unreachable.");
  await firstDrawing.catch(unreachable);
  for (;;) {
    // A hidden tab shows only its title, so it gets the longest pause.
    const wanted = document.hidden ? Infinity : PAUSE_PER_SERVING_TIME * millisecondsFetching;
    millisecondsFetching = 0;
    await pause(Math.min(LONGEST_PAUSE_MS, Math.max(SHORTEST_PAUSE_MS, wanted)));
    // A redraw would end a drag that is under way.
    if (!document.querySelector(".dragcover")) await refresh().catch(unreachable);
  }
}

keepFresh();
