// Keeps a page current by asking again, one request at a time, so that the server holds nothing for a slow browser.

const PICTURE_MS = 330;
const PATIENCE_MS = 4000;

const pause = (ms) => new Promise((done) => setTimeout(done, ms));
const liveParts = (page) => [...page.querySelectorAll("[data-live]")];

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
        document.getElementById(part.id).outerHTML = part.outerHTML;
      }
      answeredAt = new Date();
      offline.hidden = true;
    } catch {
      offline.querySelector("time").textContent = answeredAt.toISOString().slice(0, 19).replace("T", " ");
      offline.hidden = false;
    }
  }
}

async function keepPictureCurrent(image) {
  const address = image.getAttribute("src");
  for (;;) {
    await pause(PICTURE_MS);
    if (document.hidden) continue;
    image.src = `${address}&at=${Date.now()}`;
    await Promise.race([image.decode().catch(() => pause(PATIENCE_MS)), pause(PATIENCE_MS)]);
  }
}

const refreshS = Number(document.body.dataset.refreshS);
if (refreshS) keepPageCurrent(1000 * refreshS);
document.querySelectorAll("[data-stream]").forEach(keepPictureCurrent);
