// Every page works without this. It adds local times and live updates.
"use strict";

const REFRESH_MS = 5000;
const PATIENCE_MS = 20000;
const localTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

function showLocalTimes(root) {
  for (const element of root.querySelectorAll("time[datetime]")) {
    const moment = new Date(element.dateTime);
    if (!Number.isNaN(moment.getTime())) {
      element.title = element.textContent;
      element.textContent = localTime.format(moment);
    }
  }
}

function warn(text) {
  const notice = document.getElementById("stale");
  notice.textContent = text;
  notice.hidden = !text;
}

// Replace a region, and leave the keyboard's place in it where it was.
function swap(region, fresh) {
  const stops = () => [...region.querySelectorAll("a, button")];
  const target = (stop) => stop.href ?? stop.form?.action;
  const focused = stops().find((stop) => stop === document.activeElement);
  const wanted = focused && target(focused);
  region.replaceChildren(...fresh.childNodes);
  if (wanted) stops().find((stop) => target(stop) === wanted)?.focus({ preventScroll: true });
}

// Asking again, unlike a socket, needs no state on the server and outlives any break in the link.
async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.redirected) return warn("You have been signed out. Reload the page to sign in.");
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  showLocalTimes(page);
  for (const region of document.querySelectorAll("[data-live], #ingest")) {
    const fresh = page.getElementById(region.id);
    const selection = getSelection();
    const copying = !selection.isCollapsed && region.contains(selection.anchorNode);
    if (fresh && !copying && fresh.innerHTML !== region.innerHTML) swap(region, fresh);
  }
  warn("");
}

async function keepFresh() {
  let lastGood = new Date();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    if (document.hidden) continue;
    try {
      await refresh();
      lastGood = new Date();
    } catch {
      warn(`The dashboard can't be reached. This page is as of ${localTime.format(lastGood)}.`);
    }
  }
}

showLocalTimes(document);
if (document.querySelector("[data-live]")) keepFresh();
if (matchMedia("(max-width: 760px)").matches) {
  document.querySelector(".foldable")?.removeAttribute("open");
}
document.querySelector("[data-back]")?.addEventListener("click", (event) => {
  if (history.length > 1) {
    event.preventDefault();
    history.back(); // The browser still has what was typed.
  }
});
