// Keeps a page fresh by fetching it again. Nothing else in the console needs a script.
"use strict";

const live = document.querySelector("#live input");
live.parentElement.hidden = false;

// A part stays as it is while the keyboard's focus, or selected text, is in it.
function inUse(part) {
  const selection = getSelection();
  return part.contains(document.activeElement) || part.querySelector(":active") ||
    (!selection.isCollapsed && selection.containsNode(part, true));
}

async function refresh() {
  const reply = await fetch(location.href, { headers: { "Collio-Refresh": "1" } });
  if (reply.redirected) {
    location.assign(reply.url); // the session has ended
    return;
  }
  const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const id of ["news", "content", "updated"]) {
    const old = document.getElementById(id), part = fresh.getElementById(id);
    if (!part || inUse(old)) {
      live.checked &&= reply.ok || reply.status >= 500;
      return;
    }
    if (old.innerHTML !== part.innerHTML) {
      old.replaceChildren(...part.childNodes);
    }
  }
}

function later() {
  setTimeout(async () => {
    try {
      if (live.checked && !document.hidden) {
        await refresh();
      }
    } catch {
      document.getElementById("updated").textContent = "The server does not answer; this page is out of date";
    }
    later();
  }, document.querySelector("#news .busy") ? 1000 : 5000);
}

later();
