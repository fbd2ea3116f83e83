// Fetches this page again and again. Only the parts that have changed are replaced, so that what
// the reader has opened, selected or scrolled to stays.
const parts = page => [...page.querySelector("main").children];
let shown = parts(document).map(part => part.outerHTML);

async function follow() {
  const lost = document.getElementById("lost");
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(20000) });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    const fresh = parts(page), old = parts(document), texts = fresh.map(part => part.outerHTML);
    if (fresh.length !== old.length) document.querySelector("main").replaceChildren(...fresh);
    else fresh.forEach((part, i) => texts[i] !== shown[i] && old[i].replaceWith(part));
    shown = texts;
    document.title = page.title;
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  }
  setTimeout(follow, 1500);
}
setTimeout(follow, 1500);
