// Keeps the two pictures fresh, and the camera shown for as long as this page is open.

import { address, pause, send } from "./asking.js";

const PICTURE_MS = 400;
const PATIENCE_MS = 4000;
const RENEW_MS = 30000;

const root = document.querySelector("[data-aim]");
const [picture, part, stretch] = ["picture", "part", "stretch"].map((name) => root.querySelector(`[data-${name}]`));
let place = {};

async function keepCurrent(image, path, parameters) {
  for (;;) {
    await pause(PICTURE_MS);
    if (document.hidden) continue;
    const next = new Image();
    next.src = address(path, { ...parameters(), at: Date.now() });
    const hasCome = next.decode().then(() => true, () => pause(PATIENCE_MS));
    if (await Promise.race([hasCome, pause(PATIENCE_MS)])) image.src = next.src;
  }
}

picture.onclick = (click) => {
  const share = (offset, length) => Math.min(Math.max(offset / length, 0), 1);
  place = { x: share(click.offsetX, picture.clientWidth), y: share(click.offsetY, picture.clientHeight) };
};
part.onclick = () => (place = {});
root.onclick = ({ target }) => target.dataset.on && send(root.dataset.aim, { is_on: target.dataset.on === "true" });
setInterval(() => root.querySelector('[data-on="false"]') && send(root.dataset.aim, { is_on: true }), RENEW_MS);
keepCurrent(picture, picture.dataset.picture, () => ({ stretched: stretch.checked }));
keepCurrent(part, part.dataset.part, () => place);
