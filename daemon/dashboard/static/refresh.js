// Keeps a page current by asking again, one request at a time, so that the server holds nothing for a slow browser.

const PICTURE_MS = 330;
const PATIENCE_MS = 4000;

const pause = (ms) => new Promise((done) => setTimeout(done, ms));
const liveParts = (page) => [...page.querySelectorAll("[data-live]")];

// A table that has been scrolled sideways stays where it is.
function swap(part) {
  const tables = () => [...document.getElementById(part.id).querySelectorAll(".scroll")];
  const places = tables().map((table) => table.scrollLeft);
  document.getElementById(part.id).outerHTML = part.outerHTML;
  tables().forEach((table, index) => (table.scrollLeft = places[index] ?? 0));
}

async function keepPageCurrent(periodMs) {
  const offline = document.getElementById("offline");
  const shown = new Map(liveParts(document).map((part) => [part.id, part.outerHTML]));
  let answeredAt = new Date();
  for (;;) {
    await pause(periodMs);
    if (document.hidden) continue;
    try {
      const answer = await fetch(location.origin + location.pathname + location.search, {
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      if (!answer.ok) throw new Error(answer.statusText);
      const parts = liveParts(new DOMParser().parseFromString(await answer.text(), "text/html"));
      if (parts.length !== shown.size) return location.reload(); // a camera has come or gone
      for (const part of parts.filter((part) => part.outerHTML !== shown.get(part.id))) {
        shown.set(part.id, part.outerHTML);
        swap(part);
      }
      answeredAt = new Date();
      offline.hidden = true;
    } catch {
      offline.querySelector("time").textContent = answeredAt.toISOString().slice(0, 19).replace("T", " ");
      offline.hidden = false;
    }
  }
}

// A picture is shown only once it has come whole, so the last one stays when the dashboard stops.
async function keepPictureCurrent(image) {
  const address = image.getAttribute("src");
  for (;;) {
    await pause(PICTURE_MS);
    if (document.hidden) continue;
    const next = new Image();
    for (const { name, value } of image.attributes) if (name !== "src") next.setAttribute(name, value);
    next.src = `${address}&at=${Date.now()}`;
    const hasCome = next.decode().then(() => true, () => pause(PATIENCE_MS));
    if (await Promise.race([hasCome, pause(PATIENCE_MS)])) {
      image.replaceWith(next);
      image = next;
    }
  }
}

// Damage deep in a snippet shows only when its video is made.
function explainIfDead(video) {
  if (!video.error || !video.dataset?.ifDead) return;
  video.replaceWith(Object.assign(document.createElement("p"), { className: "muted", textContent: video.dataset.ifDead }));
}

document.addEventListener("error", (failure) => explainIfDead(failure.target), true);
document.querySelectorAll("video").forEach(explainIfDead);

const refreshS = Number(document.body.dataset.refreshS);
if (refreshS) keepPageCurrent(1000 * refreshS);
document.querySelectorAll("[data-stream]").forEach(keepPictureCurrent);
