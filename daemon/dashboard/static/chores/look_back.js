// Plays the recordings in short pieces, which the dashboard makes as they are needed.

import { NO_ANSWER, address, pause, refusalIn, showRefusal } from "./asking.js";

const FIRST_PIECE_S = 1.5; // short, so that it begins soon
const PIECE_S = 3;
const SAVED_BEFORE_S = 5;
const GAP_S = 1.5;
const RETRY_MS = 1000;

const utc = (time) => new Date(1000 * time).toISOString().slice(0, 19).replace("T", " ");

function play(root) {
  let [shown, spare] = root.querySelectorAll("video");
  const [pauseButton, save] = ["[data-pause]", "[data-save]"].map((selector) => root.querySelector(selector));
  let pieceTime = Number(root.dataset.at);
  let run = 0;
  let isPaused = false;
  const now = () => pieceTime + shown.currentTime;
  const when = (video, ...names) =>
    new Promise((done) => names.forEach((name) => video.addEventListener(name, () => done(name), { once: true })));

  // A piece, or why there is none. The newest seconds are waited for.
  async function load(since, seconds, own) {
    const url = address(root.dataset.player, { since: since.toFixed(4), seconds, quick: true });
    try {
      let answer = await fetch(url);
      while (answer.headers.has("Retry-After") && own === run) answer = await pause(RETRY_MS).then(() => fetch(url));
      if (!answer.ok) return { refusal: await refusalIn(answer) };
      const [first, next] = ["First-Time", "Next-Time"].map((name) => Number(answer.headers.get(name)));
      return { video: await answer.blob(), first, next };
    } catch {
      return { refusal: NO_ANSWER };
    }
  }

  async function playFrom(since) {
    const own = ++run;
    let seconds = FIRST_PIECE_S;
    let ended = null;
    showRefusal("");
    for (;;) {
      const piece = await load(since, seconds, own);
      // Their pictures would take all of the browser's connections, and so they wait for the first piece.
      document.querySelector("[data-near]")?.removeAttribute("hidden");
      if (own !== run) return;
      if (piece.video) {
        URL.revokeObjectURL(spare.src);
        spare.src = URL.createObjectURL(piece.video);
      }
      await Promise.all([piece.video && when(spare, "loadeddata", "error"), ended]);
      if (own !== run) return;
      if (piece.refusal) {
        setPaused(true);
        return showRefusal(piece.refusal);
      }
      if (piece.first - since > GAP_S) showRefusal(`Nothing is recorded from ${utc(since)} to ${utc(piece.first)}, so that is passed over.`);
      [shown, spare, pieceTime] = [spare, shown, piece.first];
      [shown.hidden, spare.hidden] = [false, true];
      spare.pause();
      follow();
      ended = when(shown, "ended", "error");
      if (!isPaused) shown.play().catch((error) => error.name === "NotAllowedError" && setPaused(true));
      [since, seconds] = [piece.next, PIECE_S];
    }
  }

  function setPaused(paused) {
    isPaused = paused;
    pauseButton.textContent = paused ? "Play" : "Pause";
    if (paused) shown.pause();
    else if (shown.ended) playFrom(now());
    else shown.play();
  }

  function follow() {
    root.dataset.now = now();
    const since = Math.max(now() - SAVED_BEFORE_S, Math.min(now(), Number(root.dataset.at)));
    save.href = address(save.href, { since: since.toFixed(3) });
    const local = new Date(1000 * now());
    if (local.getTimezoneOffset()) root.querySelector("[data-local]").textContent = `${local.toLocaleTimeString()} by your clock`;
  }

  for (const video of [shown, spare]) video.ontimeupdate = follow;
  pauseButton.onclick = () => setPaused(!isPaused);
  for (const button of root.querySelectorAll("[data-step]")) {
    button.onclick = () => playFrom(now() + Number(button.dataset.step));
  }
  playFrom(pieceTime);
}

function chooseMoment(click) {
  const picture = click.target.closest("[data-look-back]");
  if (!picture) return;
  const [begin, end, left, right] = ["begin", "end", "left", "right"].map((name) => Number(picture.dataset[name]));
  const box = picture.getBoundingClientRect();
  const share = ((click.clientX - box.left) / box.width - left) / (right - left);
  const station = new URLSearchParams(location.search).get("station");
  const moment = (begin + Math.min(Math.max(share, 0), 1) * (end - begin)).toFixed(1);
  location.href = address("/look-back", station ? { moment, station } : { moment });
}

document.querySelectorAll("[data-player]").forEach(play);
addEventListener("click", chooseMoment);
