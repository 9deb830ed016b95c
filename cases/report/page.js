const plots = [...document.querySelectorAll(".plot")];
Promise.all(plots.map((place) => {
  const figure = JSON.parse(place.nextElementSibling.textContent);
  place.style.height = `${figure.layout.height}px`;
  return Plotly.newPlot(place, figure.data, figure.layout, { responsive: true, displayModeBar: false });
})).then(() => { document.body.dataset.ready = "yes"; });

for (const [event, width] of [["beforeprint", 700], ["afterprint", null]]) {
  window.addEventListener(event, () => plots.forEach((place) => Plotly.relayout(place, { width })));
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const body = heading.closest("table").tBodies[0];
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      if (!heading.classList.contains("number")) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
      const [x, y] = [a.dataset.number, b.dataset.number];
      return x === undefined || y === undefined ? (x === undefined) - (y === undefined) : sign * (x - y);
    };
    body.append(...[...body.rows].sort(compare));
  });
}

for (const box of document.querySelectorAll("input[type=search]")) {
  box.addEventListener("input", () => {
    for (const row of box.nextElementSibling.querySelectorAll("tbody tr")) {
      row.hidden = !row.textContent.toLowerCase().includes(box.value.toLowerCase());
    }
  });
}

// A drawing wider than the screen opens at its middle.
const centre = () => document.querySelectorAll(".drawing").forEach((place) => { place.scrollLeft = (place.scrollWidth - place.clientWidth) / 2; });
document.addEventListener("toggle", centre, true);
centre();
