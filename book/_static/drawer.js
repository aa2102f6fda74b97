// On a phone, the drawer of a page's contents closes when one of its sections is chosen.
document.addEventListener("click", (event) => {
  if (!event.target.closest(".toc-entry a")) return;
  event.target.closest("dialog")?.close();
  for (const toggle of document.querySelectorAll("input.sidebar-toggle")) toggle.checked = false;
});
