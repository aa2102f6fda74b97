// A tap, a click or Enter opens a figure over the page, large enough to read its labels on a phone.
document.addEventListener("DOMContentLoaded", () => {
  const READABLE = 900; // pixels across, at which the widest figures' labels can be read

  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.className = "enlarged";
  dialog.setAttribute("aria-label", "Enlarged figure");
  dialog.innerHTML = '<button type="button">Close</button><div tabindex="0" autofocus></div>';
  dialog.onclick = () => dialog.close();
  // The enlarged figure is a step in the history, so that Back closes it and stays on the page.
  dialog.onclose = () => history.state?.enlarged && history.back();
  addEventListener("popstate", () => history.state?.enlarged || dialog.close());
  // Otherwise the theme would take the arrow keys, and turn the page.
  dialog.onkeydown = (event) => event.stopPropagation();
  const pane = dialog.querySelector("div");

  // Centres on the point that lies the fractions x and y across and down the picture.
  function enlarge(picture, x, y) {
    const large = Object.assign(new Image(), { src: picture.src, alt: picture.alt });
    const aspect = picture.clientWidth / picture.clientHeight;
    // A phone scrolls over the figure, and a wider screen shows all of it. No pixel is stretched.
    const room = innerWidth < READABLE ? READABLE : Math.min(innerWidth, innerHeight * aspect);
    large.width = Math.min(picture.naturalWidth, room);
    large.height = large.width / aspect;
    pane.replaceChildren(large);
    dialog.showModal();
    history.pushState({ enlarged: true }, "");
    pane.scrollTo(x * large.width - pane.clientWidth / 2, y * large.height - pane.clientHeight / 2);
  }

  for (const picture of document.querySelectorAll("article img:not(a img)")) {
    picture.classList.add("enlargeable");
    picture.tabIndex = 0;
    picture.title = "Enlarge";
    picture.onclick = (event) =>
      enlarge(picture, event.offsetX / picture.clientWidth, event.offsetY / picture.clientHeight);
    picture.onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      enlarge(picture, 0, 0);
    };
  }
});
