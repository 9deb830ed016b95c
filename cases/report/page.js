const plots = [...document.querySelectorAll(".plot")];
const isWide = (place) => place.classList.contains("wide");
Promise.all(plots.map((place) => {
  const figure = JSON.parse(place.nextElementSibling.textContent);
  place.style.height = `${figure.layout.height}px`;
  return Plotly.newPlot(place, figure.data, figure.layout, { responsive: !isWide(place), displayModeBar: false });
})).then(() => {
  openTab();
  document.body.dataset.ready = "yes";
});

// One section is on the screen at a time. All of them are printed.
function openTab() {
  const links = [...document.querySelectorAll("nav a")];
  const chosen = links.find((link) => link.hash === location.hash) ?? links[0];
  for (const link of links) {
    link.ariaCurrent = link === chosen ? "page" : null;
    document.querySelector(link.hash).classList.toggle("away", link !== chosen);
  }
  document.querySelectorAll(`${chosen.hash} .plot:not(.wide)`).forEach((place) => Plotly.Plots.resize(place));
  centre();
  scrollTo(0, 0);
}
window.addEventListener("hashchange", openTab);

// A Sankey diagram takes too long to redraw for the printer, so it is scaled.
for (const [event, width] of [["beforeprint", 700], ["afterprint", null]]) {
  window.addEventListener(event, () => {
    for (const place of plots) {
      if (isWide(place)) place.style.zoom = width ? width / place.querySelector("svg").getAttribute("width") : "";
      else Plotly.relayout(place, { width });
    }
  });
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

// As rounding.py does: two digits of a sigma that starts with 1 or 2, and one digit otherwise.
function rounded(value, sigma) {
  const size = sigma > 1e-9 * Math.abs(value) ? sigma : Math.abs(value) / 2500 || 5;
  const power = Math.floor(Math.log10(size));
  const places = Math.min(-power + (size / 10 ** power < 3), 12);
  const digits = { minimumFractionDigits: Math.max(places, 0), maximumFractionDigits: Math.max(places, 0) };
  return (Math.round(value * 10 ** places) / 10 ** places + 0).toLocaleString("en", digits);
}

// The first choice is what the drawings were made with. The others each have flows, sigmas and suspects.
for (const select of document.querySelectorAll(".picker-block select")) {
  const { intervals, centres } = JSON.parse(select.parentElement.nextElementSibling.textContent);
  const section = select.closest("section");
  const texts = [...section.querySelectorAll(".drawing text")];
  const first = new Map(texts.map((text) => [text, text.textContent]));
  select.addEventListener("change", () => {
    for (const text of texts) text.textContent = first.get(text);
    section.querySelectorAll(".suspect, .cleared").forEach((part) => part.classList.remove("suspect", "cleared"));
    if (!select.selectedIndex) return;
    const { flows, sigmas, suspects } = intervals[select.selectedIndex - 1];
    for (const text of section.querySelectorAll("text[data-streams]")) {
      const own = text.dataset.streams.split(" ").map((at) => flows[at]);
      const total = own.reduce((sum, flow) => sum + flow, 0);
      text.textContent = (text.dataset.before ?? "") + (own.includes(null) ? "?" : rounded(total, Math.max(total / 200, 0.05)));
    }
    for (const text of section.querySelectorAll("text[data-centre]")) {
      const own = suspects.filter((name) => centres[name] === text.dataset.centre).map((name) => `✕ ${name}`);
      text.textContent = own.slice(0, 2).join("  ") + (own.length > 2 ? ` +${own.length - 2}` : "");
    }
    for (const part of section.querySelectorAll("g.edge, g.node")) {
      const lines = [...part.querySelectorAll("text")].slice(1);
      const at = part.getAttribute("class").match(/stream(\d+)/)?.[1];
      if (at) {
        const sigma = sigmas[at] ? ` ± ${rounded(sigmas[at], sigmas[at])}` : "";
        lines.shift().textContent = flows[at] === null ? "unobservable" : `${rounded(flows[at], sigmas[at])}${sigma} t/h`;
      }
      for (const line of lines) {
        const sign = (old, tag) => (suspects.includes(tag.trim()) ? "✕" : old === "○" ? old : "✓") + tag;
        line.textContent = line.textContent.replace(/([✕?✓○])([^\u2003]+)/g, (_, old, tag) => sign(old, tag));
      }
      if (lines.length) part.classList.add(lines.some((line) => line.textContent.includes("✕")) ? "suspect" : "cleared");
    }
  });
}

// A watch that has died cannot say so, and the reader's own clock must.
const stale = document.querySelector(".stale");
if (stale) {
  stale.hidden = Date.now() < Number(stale.dataset.at);
  setTimeout(() => location.reload(), 30000);
}
