// Draws only as many points as the screen can show, and again after each zoom. The data comes from spectrum_lines.py.

const BUCKETS = 700, MOST_EDGES = 150, MAGNIFICATIONS = [1, 3, 10, 30, 100];
let magnification = 1;
const decode = (code, scale) => (code ? scale * Math.sinh((code - 32768) / 4000) : NaN);
const whole = [data.ppm[0], data.ppm[data.ppm.length - 1]];

// Ranges of indices into a falling axis that cover what is in sight. A point that marks a gap stands alone.
function buckets(ppm, high, low, gaps = []) {
  let first = 0, last = ppm.length - 1;
  while (first < last && ppm[first + 1] > high) first++;
  while (last > first && ppm[last - 1] < low) last--;
  const size = Math.ceil((last + 1 - first) / BUCKETS), cuts = new Set([last + 1]);
  for (let start = first; start <= last; start += size) cuts.add(start);
  gaps.filter((gap) => gap >= first && gap <= last).forEach((gap) => cuts.add(gap).add(gap + 1));
  const sorted = [...cuts].sort((a, b) => a - b);
  return sorted.slice(1).map((stop, i) => [sorted[i], stop]);
}

// The lowest and highest point of a bucket, so that no peak is lost.
function extremes(codes, [start, stop], keep) {
  let low = start, high = start;
  for (let i = start + 1; i < stop; i++) {
    if (codes[i] && (codes[i] < codes[low] || !codes[low])) low = i;
    if (codes[i] > codes[high]) high = i;
  }
  if (keep !== "both" || low === high) return [keep === "low" ? low : high];
  return low < high ? [low, high] : [high, low];
}

function drawCurves(high, low) {
  const inSight = buckets(data.ppm, high, low, data.gaps);
  const ranges = { all: [0, 0], counted: [0, 0] };
  for (const { trace, codes, scale, keep } of data.curves) {
    const points = inSight.flatMap((bucket) => extremes(codes, bucket, keep));
    const y = points.map((i) => decode(codes[i], scale));
    Object.assign(plot.data[trace], { x: points.map((i) => data.ppm[i]), y });
    points.forEach((i, k) => {
      for (const range of data.counted[i] ? [ranges.all, ranges.counted] : [ranges.all]) {
        if (y[k] < range[0]) range[0] = y[k];
        if (y[k] > range[1]) range[1] = y[k];
      }
    });
  }
  const [bottom, top] = ranges.counted[1] > 0 ? ranges.counted : ranges.all;
  const margin = 0.04 * (top - bottom) || 1;
  return [(bottom - margin) / magnification, (top + margin) / magnification];
}

function drawEdges({ trace, ppm }, high, low) {
  const inSight = Array.from(ppm).filter((edge) => edge <= high && edge >= low);
  const drawn = inSight.length > MOST_EDGES ? [] : inSight;
  Object.assign(plot.data[trace], { x: drawn.flatMap((x) => [x, x, null]), y: drawn.flatMap(() => [0, 1, null]) });
}

function drawMap({ trace, ppm, codes, scale, counted }, high, low) {
  const inSight = buckets(ppm, high, low);
  const z = codes.map((row) => inSight.map((bucket) => Math.sqrt(decode(row[extremes(row, bucket, "high")[0]], scale))));
  const tops = z.map((row) => Math.max(0, ...row.filter((value, k) => value && counted[inSight[k][0]])));
  const x = inSight.map(([start, stop]) => (ppm[start] + ppm[stop - 1]) / 2);
  Object.assign(plot.data[trace], { x, z, zmin: 0, zmax: Math.max(...tops) / Math.sqrt(magnification) || undefined });
}

function redraw(range, fitHeight) {
  const high = Math.max(...range), low = Math.min(...range);
  const height = drawCurves(high, low);
  if (data.edges) drawEdges(data.edges, high, low);
  if (data.map) drawMap(data.map, high, low);
  Object.assign(plot.layout.xaxis, { range: [high, low], autorange: false });
  if (fitHeight) Object.assign(plot.layout.yaxis, { range: height, autorange: false });
  return Plotly.react(plot, plot.data, { ...plot.layout, datarevision: (plot.layout.datarevision ?? 0) + 1 });
}

plot.on("plotly_relayout", (change) => {
  const changed = (prefix) => Object.keys(change).some((key) => key.startsWith(prefix));
  if (!changed("xaxis.") && !changed("yaxis.autorange")) return;
  const range = change["xaxis.autorange"] ? whole : plot.layout.xaxis.range;
  redraw(range, !changed("yaxis.range") || range.every((end, i) => end === whole[i]));
});

addDropDown(controls, "Magnify", MAGNIFICATIONS.map((times) => `${times} \u00d7`), 0, (chosen) => {
  magnification = MAGNIFICATIONS[chosen];
  redraw(plot.layout.xaxis.range, true);
});

if (data.samples) {
  addDropDown(controls, "Highlight", ["(none)", ...data.samples.map((sample) => sample.name)], 0, (chosen) => {
    const each = (marked, others, usual) => data.samples.map((_, i) => (!chosen ? usual : i + 1 === chosen ? marked : others));
    const style = { opacity: each(1, 0.15, 0.8), "line.width": each(2, 1, 1) };
    Plotly.restyle(plot, style, data.samples.map((sample) => sample.trace));
  });
}

return redraw(whole, true);
