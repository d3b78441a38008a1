// Every page works without this. It adds local times and live updates, and clears a page
// whose user has signed out.
"use strict";

const REFRESH_MS = 5000;
const PATIENCE_MS = 20000;
const tabs = new BroadcastChannel("hsdashboard");
const localTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

let hasTyped = false;
addEventListener("input", () => (hasTyped = true));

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

// Empty the page first: it must not stay on show if the next one can't be fetched.
function leave() {
  const address = document.body.dataset.address;
  document.body.replaceChildren();
  location.replace(address);
}

// Asking again, unlike a socket, needs no state on the server and outlives any break in the link.
async function refresh() {
  const address = document.querySelector("[data-live]") ? document.body.dataset.address : "/account";
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.redirected || [403, 404, 410].includes(response.status)) return leave();
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  // Someone else has signed in, or this user's rights have changed.
  if (page.body.dataset.view !== document.body.dataset.view) return leave();
  // An exam that has just ended has a whole new page, but a half-typed review matters more.
  const stage = (root) => root.getElementById("progress")?.dataset.stage;
  if (stage(page) !== stage(document) && !hasTyped) return location.reload();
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
    const woken = await new Promise((resolve) => {
      setTimeout(resolve, REFRESH_MS);
      document.onvisibilitychange = tabs.onmessage = resolve;
    });
    if (document.hidden && woken?.type !== "message") continue;
    try {
      await refresh();
      lastGood = new Date();
    } catch {
      warn(`The dashboard can't be reached. This page is as of ${localTime.format(lastGood)}.`);
    }
  }
}

showLocalTimes(document);
if (document.body.dataset.view) {
  addEventListener("pageshow", (event) => event.persisted && leave());
  keepFresh();
} else {
  tabs.postMessage("Nobody is signed in here."); // The other tabs then ask at once.
}
document.querySelector(".foldable")?.toggleAttribute("open", matchMedia("(min-width: 761px)").matches);
document.querySelector("[data-back]")?.addEventListener("click", (event) => {
  if (history.length > 1) {
    event.preventDefault();
    history.back(); // The browser still has what was typed.
  }
});
