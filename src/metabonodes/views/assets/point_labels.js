// Names the most notable points in sight, as far as the names cover neither them nor each other.
// `points()` gives [{x, y, name}], the most notable first. Returns the function that renews the names.
function keepPointLabels(plot, points) {
  const MOST = 12, LONGEST = 28, CHARACTER_PX = 6.2, LINE_PX = 14, GAP_PX = 6;
  function renew() {
    const { xaxis, yaxis } = plot._fullLayout;
    const ranked = points(), annotations = [];
    const taken = ranked.slice(0, 4 * MOST)
      .map(({ x, y }) => ({ left: xaxis.d2p(x) - 3, width: 6, down: yaxis.d2p(y), reach: 8 }));
    let tried = 0;
    for (const { x, y, name } of ranked) {
      const [across, down] = [xaxis.d2p(x), yaxis.d2p(y)];
      if (!(across >= 0 && across <= xaxis._length && down >= 0 && down <= yaxis._length)) continue;
      if (++tried > 2 * MOST || annotations.length === MOST) break;
      const letters = name.match(/&[#\w]+;|[^]/gu) ?? [];
      const text = letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : name;
      const width = Math.min(letters.length, LONGEST) * CHARACTER_PX;
      const outward = across > xaxis._length / 2 ? 1 : -1;
      for (const side of [outward, -outward]) {
        const left = side > 0 ? across + GAP_PX : across - GAP_PX - width;
        const covers = (other) =>
          Math.abs(other.down - down) < other.reach && left < other.left + other.width && other.left < left + width;
        if (left < 0 || left + width > xaxis._length || taken.some(covers)) continue;
        taken.push({ left, width, down, reach: LINE_PX });
        annotations.push({
          x, y, text, showarrow: false, xanchor: side > 0 ? "left" : "right", xshift: side * GAP_PX, font: { size: 11 },
        });
        break;
      }
    }
    return Plotly.relayout(plot, { annotations });
  }
  plot.on("plotly_relayout", (change) => "annotations" in change || renew());
  return renew;
}
