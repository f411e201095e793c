"use strict";
// Shows the hospital that the address names. It holds no data, and writes only text.
{
  const $ = (id) => document.getElementById(id);
  const select = $("choose"), status = $("status"), study = document.title;
  const opening = document.querySelector(".panel.shown");

  const show = (panel) => {
    document.querySelector(".panel.shown").classList.remove("shown");
    panel.classList.add("shown");
    status.textContent = "";
    if (!select) return;
    select.value = panel.id;
    document.title = `${select.selectedOptions[0].text} · ${study}`;
  };

  const reveal = (part) => {
    part.closest("details")?.setAttribute("open", "");
    part.scrollIntoView();
    part.querySelector("summary")?.focus();
  };

  const follow = () => {
    const id = location.hash.slice(1), found = id ? $(id) : opening;
    if (found && !found.matches(".panel")) return reveal(found);
    // Never leave one hospital's results standing under a link to another.
    show(found ?? $("everyone") ?? opening);
    if (!found) status.textContent = "This report has no results for the hospital in that link.";
    scrollTo(0, 0);
  };

  document.documentElement.classList.add("scripted");
  follow();
  addEventListener("hashchange", follow);
  addEventListener("click", (event) => {
    // A link within the page leaves the hospital in the address.
    const link = event.target.closest("a"), part = link && $(link.hash.slice(1));
    if (!part || part.matches(".panel")) return;
    event.preventDefault();
    reveal(part);
  });
  select?.addEventListener("change", () => {
    // Assigning to the address would take the focus from the list, between two arrow keys.
    history.pushState(null, "", `#${select.value}`);
    follow();
  });
  $("print").addEventListener("click", () => print());
  $("copy")?.addEventListener("click", async () => {
    history.replaceState(null, "", `#${select.value}`);
    const copied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
    status.textContent = `${copied ? "Link copied." : "Copy the link from the address bar."} ` +
      "Its reader needs this file, which holds every hospital in the list.";
  });
}
