// Replaces a still picture by a slider over frames. Each frame is a row of one image.
(function (box, data) {
  const add = (parent, tag, style, text) => {
    const element = parent.appendChild(document.createElement(tag));
    element.style.cssText = style;
    element.textContent = text || "";
    return element;
  };
  const live = add(box, "div", "max-width: 46rem; margin: 0.5rem auto");
  live.className = "slider-live";
  const across = data.titles.length;
  const least = across > 3 ? "9rem" : "6rem";
  const row = add(live, "div",
    `display: grid; gap: 0.5rem; grid-template-columns: repeat(auto-fit, minmax(${least}, 1fr))`);
  const pictures = data.titles.map((title, column) => {
    const panel = add(row, "div", "text-align: center; font-size: 0.85rem");
    add(panel, "div", "", title);
    const picture = add(panel, "div",
      `aspect-ratio: ${data.aspect}; image-rendering: pixelated; outline: 1px solid #888;
       background: url(${data.sprite}) 0 0 / ${100 * across}% ${100 * data.labels.length}%`);
    picture.style.backgroundPositionX = `${(100 * column) / Math.max(across - 1, 1)}%`;
    picture.setAttribute("role", "img");
    picture.setAttribute("aria-label", title);
    const key = data.keys[column];
    if (key) {
      add(panel, "div", `height: 0.5rem; margin-top: 0.3rem; background: ${key.colours}`);
      const ends = add(panel, "div", "display: flex; justify-content: space-between");
      key.values.forEach((value) => add(ends, "span", "", value));
    }
    return picture;
  });
  const control = add(live, "label", "display: block; text-align: center; margin-top: 0.5rem");
  const label = add(control, "div", "font-weight: bold");
  const input = add(control, "input", "width: 100%; height: 2rem");
  Object.assign(input, { type: "range", min: 0, max: data.labels.length - 1, value: data.start });
  input.oninput = () => {
    label.textContent = data.labels[input.value];
    input.setAttribute("aria-valuetext", label.textContent);
    for (const picture of pictures) {
      picture.style.backgroundPositionY = `${(100 * input.value) / Math.max(input.max, 1)}%`;
    }
  };
  input.oninput();
  box.querySelector("img").style.display = "none";
})
