// Paints a mask with a finger or a mouse. The canvas has the frames' size, and is red where it hides.

import { address, ask, send } from "./asking.js";

const UNDOS = 20;
const PAINT = [255, 60, 50, 255];

const root = document.querySelector("[data-mask]");
const control = (name) => root.querySelector(`[data-${name}]`);
const canvas = root.querySelector("canvas");
const { width, height } = canvas;
const pen = canvas.getContext("2d", { willReadFrequently: true });
const earlier = [];
let tool = "hide";
let last = null;
let isSaved = true;

const pixels = () => pen.getImageData(0, 0, width, height);

// Its place never shrinks, or the picture would jump under the finger as a stroke begins.
function say(text) {
  control("said").style.minHeight = `${control("said").getBoundingClientRect().height}px`;
  control("said").textContent = text;
}

function beginChange() {
  earlier.push(pixels());
  earlier.splice(0, earlier.length - UNDOS);
  control("undo").disabled = isSaved = false;
  say("Not saved yet.");
}

// Adds what is black in that picture, and returns its share.
async function add(path) {
  const answer = await ask(address(path));
  if (!answer) return null;
  const scratch = new OffscreenCanvas(width, height).getContext("2d");
  scratch.drawImage(await createImageBitmap(await answer.blob()), 0, 0);
  const [given, painted] = [scratch.getImageData(0, 0, width, height).data, pixels()];
  let hidden = 0;
  for (let at = 0; at < given.length; at += 4) {
    if (given[at] < 128) {
      painted.data.set(PAINT, at);
      hidden++;
    }
  }
  pen.putImageData(painted, 0, 0);
  return hidden / (width * height);
}

async function propose() {
  say("The station is working out a proposal.");
  const share = await add(root.dataset.proposed);
  if (share === 0) say("The station proposes nothing: it knows no place without stars, or with many false events.");
  if (share) say(`The station proposes to hide ${(100 * share).toFixed(1)}%, where it has seen no stars or many false events. Check it, and save.`);
}

function stroke(move) {
  const box = canvas.getBoundingClientRect();
  const to = [((move.clientX - box.left) * width) / box.width, ((move.clientY - box.top) * height) / box.height];
  pen.globalCompositeOperation = tool === "hide" ? "source-over" : "destination-out";
  pen.strokeStyle = `rgb(${PAINT.slice(0, 3)})`;
  pen.lineCap = "round";
  pen.lineWidth = (root.querySelector("[type=range]").value * Math.max(width, height)) / 100;
  pen.beginPath();
  pen.moveTo(...(last ?? [to[0] - 0.01, to[1]]));
  pen.lineTo(...to);
  pen.stroke();
  last = to;
}

async function save() {
  const [mask, plain] = [pixels(), new OffscreenCanvas(width, height)];
  for (let at = 0; at < mask.data.length; at += 4) {
    mask.data.fill(mask.data[at + 3] < 128 ? 255 : 0, at, at + 3)[at + 3] = 255;
  }
  plain.getContext("2d").putImageData(mask, 0, 0);
  if (await send(root.dataset.mask, await plain.convertToBlob())) {
    isSaved = true;
    say("Saved.");
  }
}

if ("isPainted" in root.dataset) await add(root.dataset.mask);
else await propose();

canvas.onpointerdown = (press) => {
  if (!press.isPrimary || press.button) return;
  canvas.setPointerCapture(press.pointerId);
  beginChange();
  stroke(press);
};
canvas.onpointermove = (move) => last && move.isPrimary && stroke(move);
// Chromium takes a brisk stroke for a fling, whatever touch-action says, and swallows the next tap to stop it.
canvas.addEventListener("touchmove", (move) => move.preventDefault(), { passive: false });
canvas.onlostpointercapture = () => (last = null);
for (const button of root.querySelectorAll("[data-tool]")) {
  button.onclick = () => {
    tool = button.dataset.tool;
    root.querySelectorAll("[data-tool]").forEach((each) => each.setAttribute("aria-pressed", each === button));
  };
}
control("undo").onclick = () => {
  pen.putImageData(earlier.pop(), 0, 0);
  [control("undo").disabled, isSaved] = [!earlier.length, false];
  say("Not saved yet.");
};
control("propose").onclick = () => (beginChange(), propose());
control("clear").onclick = () => (beginChange(), pen.clearRect(0, 0, width, height));
control("save").onclick = save;
addEventListener("beforeunload", (leaving) => isSaved || leaving.preventDefault());
