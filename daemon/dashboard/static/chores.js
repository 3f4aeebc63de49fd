// Starts the script of each chore that the page holds.

const scripts = {
  "[data-review], [data-event-review]": "review",
  "[data-player], [data-look-back]": "look_back",
  "[data-aim]": "aim",
  "[data-mask]": "mask",
};
for (const [selector, name] of Object.entries(scripts)) {
  if (document.querySelector(selector)) await import(`./chores/${name}.js`);
}
document.documentElement.dataset.isReady = "";
