// Adds a slider under a picture, which then shows one frame after another.
(function (box, data) {
  const picture = box.querySelector("img");
  data.pictures[data.start] = picture.src;
  const add = (parent, tag, style) => {
    const element = parent.appendChild(document.createElement(tag));
    element.style.cssText = style;
    return element;
  };
  const control = add(box, "label", "display: block; text-align: center; max-width: 46rem");
  control.className = "slider-live";
  const label = add(control, "div", "font-weight: bold");
  const input = add(control, "input", "width: 100%; height: 2rem");
  Object.assign(input, { type: "range", min: 0, max: data.labels.length - 1, value: data.start });
  // Otherwise JupyterLab takes the arrow keys, to move between cells.
  input.setAttribute("data-lm-suppress-shortcuts", "true");
  input.oninput = () => {
    label.textContent = data.labels[input.value];
    input.setAttribute("aria-valuetext", label.textContent);
    picture.src = data.pictures[input.value];
  };
  input.oninput();
})
