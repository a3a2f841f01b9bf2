() => {
  const faults = [];
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const box = (element) => element.getBoundingClientRect();
  const textBox = (element) => {
    const range = document.createRange();
    range.selectNodeContents(element);
    return box(range);
  };
  // A line's box is taller than its letters, by up to two pixels on each side.
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 4;
  const within = (a, b) =>
    a.left > b.left - 1 && a.right < b.right + 1 && a.top > b.top - 3 && a.bottom < b.bottom + 3;
  const pairs = (items) => items.flatMap((a, i) => items.slice(i + 1).map((b) => [a, b]));

  for (const folded of all("details")) folded.open = true;
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("the page scrolls sideways");
  const boxes = "h1, h3, p, li, nav, dt, dd, td, th" + (innerWidth > 1000 ? ", .scroll" : "");
  for (const element of all(boxes)) {
    if (element.scrollWidth > element.clientWidth + 1) {
      faults.push(`${element.tagName} overflows: ${element.textContent.trim().slice(0, 60)}`);
    }
  }
  for (const [a, b] of pairs(all(".block, .cautions, .tiles, .facts, .lead, h2"))) {
    if (overlap(box(a), box(b))) faults.push(`${a.className} overlaps ${b.className}`);
  }
  for (const chart of all(".chart")) {
    const note = (fault) => faults.push(`${chart.id}: ${fault}`);
    const texts = all(".main-svg text", chart)
      .filter((text) => text.textContent.trim() && getComputedStyle(text).opacity !== "0")
      .map((text) => ({ words: text.textContent, place: box(text) }))
      .filter(({ place }) => place.width);
    for (const { words, place } of texts) {
      if (!within(place, box(chart))) note(`${words} is cut off`);
    }
    for (const [a, b] of pairs(texts)) {
      if (overlap(a.place, b.place)) note(`${a.words} overlaps ${b.words}`);
    }
    const beside = [chart, chart.previousElementSibling];
    for (const button of all(".modebar-btn", chart)) {
      if ([box(beside[0]), textBox(beside[1])].some((place) => overlap(box(button), place))) {
        note("the toolbar covers the chart or its title");
      }
    }
  }
  return faults;
}
