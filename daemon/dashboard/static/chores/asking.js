// Requests to the dashboard, whose refusals are shown on the page.

export const NO_ANSWER = "The dashboard does not answer.";
export const pause = (ms) => new Promise((done) => setTimeout(done, ms));

// From the origin, since fetch refuses an address that holds the password.
export function address(path, parameters = {}) {
  const url = new URL(path, location.origin);
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return url.href;
}

export function showRefusal(text) {
  const place = document.querySelector("[data-refusal]");
  place.textContent = text;
  place.hidden = !text;
  if (text) place.scrollIntoView({ block: "nearest" });
}

export async function refusalIn(answer) {
  return answer.headers.get("content-type") === "application/json" ? (await answer.json()).detail : answer.text();
}

// The answer, or null if there is none.
export async function ask(url, options) {
  try {
    const answer = await fetch(url, options);
    showRefusal(answer.ok ? "" : await refusalIn(answer));
    return answer.ok ? answer : null;
  } catch {
    showRefusal(NO_ANSWER);
    return null;
  }
}

export function send(path, content) {
  const [type, body] = content instanceof Blob ? [content.type, content] : ["application/json", JSON.stringify(content)];
  return ask(address(path), { method: "POST", headers: { "Content-Type": type }, body });
}
