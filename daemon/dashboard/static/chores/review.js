// Verdicts by a key or a tap. What can be undone is kept for as long as the tab is open.

import { address, send } from "./asking.js";

let isBusy = false; // so that a key which is held down judges no event unseen

async function change(path, content, then) {
  if (isBusy) return;
  isBusy = true;
  if (await send(path, content)) then();
  else isBusy = false;
}

function onKinds(root, judge) {
  for (const button of root.querySelectorAll("[data-kind]")) button.onclick = () => judge(button.dataset.kind);
}

function goThroughNight(root) {
  const { review: queue, id, address: path, given } = root.dataset;
  const done = JSON.parse(sessionStorage.getItem(queue) ?? "[]");
  const go = (list, parameters) => {
    sessionStorage.setItem(queue, JSON.stringify(list));
    location.replace(address(queue, parameters));
  };
  onKinds(root, (kind) => change(path, { kind }, () => go([...done, { id, path, given, kind }], { after: id })));
  const [undo, last] = [root.querySelector("[data-undo]"), done.at(-1)];
  if (last) {
    undo.disabled = false;
    root.querySelector("[data-last]").textContent = `The last was called: ${last.kind}.`;
    undo.onclick = () => change(last.path, { kind: last.given }, () => go(done.slice(0, -1), { event: last.id }));
  }
  addEventListener("keydown", (press) => {
    if (press.repeat || press.ctrlKey || press.metaKey || press.altKey || press.target.matches("input")) return;
    const keyed = [...root.querySelectorAll("[data-key]")];
    keyed.find((control) => control.dataset.key.toLowerCase() === press.key.toLowerCase())?.click();
  });
}

function reviewOne(root) {
  const save = (content) => change(root.dataset.eventReview, content, () => location.reload());
  const form = root.querySelector("form");
  const typed = () => ({ left_out_seqs: new FormData(form).getAll("seq").map(Number), note: form.elements.note.value });
  onKinds(root, (kind) => save({ kind, ...typed() }));
  root.querySelector("[data-undo]")?.addEventListener("click", () => save({ undo: true }));
  form.onsubmit = (submission) => {
    submission.preventDefault();
    save(typed());
  };
}

document.querySelectorAll("[data-review]").forEach(goThroughNight);
document.querySelectorAll("[data-event-review]").forEach(reviewOne);
