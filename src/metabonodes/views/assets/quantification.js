// The two grids of Quantify Metabolites. `plot`, `data` and `controls` come from the page.

const DATA = 0, BASELINE = 1, OWN = 2, MODEL = 3, JRES = 4, JRES_BASELINE = 5, CURVES = 6;
const colours = data.colours;

// One curve of one sample, or the difference of two, as x and y.
function curve(signal, rank, row, less) {
  const [low, high, height] = signal.samples[rank][row < JRES ? "oneD" : "jres"];
  const values = signal.curves[rank * CURVES + row], taken = signal.curves[rank * CURVES + less];
  return {
    x: Array.from(values, (_, i) => low + ((high - low) * i) / (values.length - 1)),
    y: Array.from(values, (value, i) => ((value - (taken ? taken[i] : 0)) * height) / data.fullScale),
  };
}

function line(points, color, sample, more = {}) {
  const hovertemplate = `${sample.name}<br>${sample.value}, ${sample.flag}<br>%{x:.4f} ppm<extra></extra>`;
  return { ...points, mode: "lines", line: { color, width: 1.2 }, hovertemplate, ...more };
}

function fitTraces(signal, rank) {
  const sample = signal.samples[rank], baseline = curve(signal, rank, BASELINE), own = curve(signal, rank, OWN);
  own.y = own.y.map((value, i) => value + baseline.y[i]);
  return [
    line(baseline, colours.baseline, sample),
    line(own, colours.own, sample, { fill: "tonexty" }),
    ...(data.isFit ? [line(curve(signal, rank, MODEL), colours.model, sample)] : []),
    line(curve(signal, rank, DATA), colours.data, sample),
  ];
}

const rangeOf = (sample) => [sample.oneD[1], sample.oneD[0]];
const residualTrace = (signal, rank) => line(curve(signal, rank, DATA, MODEL), colours.rest, signal.samples[rank]);

// All samples in grey under the chosen one. `pointsOf(rank)` gives null for a sample without that curve.
function overlay(signal, rank, pointsOf) {
  const ranks = [...signal.samples.keys()].filter((other) => other !== rank).concat(rank);
  return ranks.filter(pointsOf).map((each) =>
    line(pointsOf(each), each === rank ? colours.data : colours.rest, signal.samples[each], { opacity: each === rank ? 1 : 0.4 }));
}

function aligned(signal, rank) {
  const points = curve(signal, rank, DATA, BASELINE), offset = signal.ppm - (points.x[0] + points.x.at(-1)) / 2;
  return { x: points.x.map((ppm) => ppm + offset), y: points.y };
}

// `cells` run row by row, each with `traces`, a `range` of ppm and perhaps a `title` above it and a `label` to its left.
function drawGrid(cells, nRows, nColumns, leftMargin, titleRoom) {
  const note = { xref: "paper", yref: "paper", showarrow: false, font: { size: 12 } };
  const layout = {
    template: THEME, showlegend: false, margin: { l: leftMargin, r: 12, t: 24 + 100 * titleRoom, b: 40 },
    annotations: [{ ...note, x: 0.5, y: 0, yanchor: "top", yshift: -20, text: "Chemical shift (ppm)" }],
  };
  const traces = cells.flatMap((cell, index) => {
    const row = Math.floor(index / nColumns), column = index % nColumns, id = index ? index + 1 : "";
    const x = [(column + 0.04) / nColumns, (column + 0.96) / nColumns];
    const y = [1 - (row + 0.8 - titleRoom) / nRows, 1 - row / nRows].map((edge) => Math.max(edge - (row * (0.2 + titleRoom)) / nRows / nRows, 0));
    layout[`xaxis${id}`] = { domain: x, anchor: `y${id}`, range: cell.range, nticks: 4, tickfont: { size: 10 }, ticklen: 3, automargin: false };
    layout[`yaxis${id}`] = { domain: y, anchor: `x${id}`, visible: false, matches: cell.scaleOfLast ? `y${index}` : undefined };
    if (cell.title) layout.annotations.push({ ...note, x: (x[0] + x[1]) / 2, y: y[1], xanchor: "center", yanchor: "bottom", text: cell.title });
    if (cell.label) layout.annotations.push({ ...note, x: 0, y: (y[0] + y[1]) / 2, xanchor: "right", yanchor: "middle", align: "right", text: cell.label });
    return cell.traces.map((trace) => ({ ...trace, xaxis: `x${id}`, yaxis: `y${id}` }));
  });
  return Plotly.react(plot, traces, layout);
}

function drawSteps() {
  const perPage = 4, hasJres = data.signals.some((signal) => signal.samples.some((sample) => sample.jres));
  const pages = Array.from({ length: Math.ceil(data.signals.length / perPage) }, (_, page) =>
    data.signals.slice(page * perPage, (page + 1) * perPage));
  const jres = (signal, rank) => signal.samples[rank].jres && curve(signal, rank, JRES, JRES_BASELINE);
  const steps = [
    ...(hasJres ? [["JRES band", (signal, rank) => overlay(signal, rank, (each) => jres(signal, each))]] : []),
    ["1D spectra", (signal, rank) => overlay(signal, rank, (each) => curve(signal, each, DATA))],
    ["Levelled and aligned", (signal, rank) => overlay(signal, rank, (each) => aligned(signal, each))],
    [data.isFit ? "Fit" : "Integral", fitTraces],
    [data.isFit ? "Residual" : "Left out", (signal, rank) => [residualTrace(signal, rank)]],
  ];
  const most = Math.max(...data.signals.map((signal) => signal.samples.length));
  const ranks = Array.from({ length: most }, (_, rank) => (rank ? `doubt rank ${rank + 1}` : "the most doubtful"));
  const pageList = addDropDown(controls, "Signals", pages.map((page) => `${page[0].name} to ${page.at(-1).name}`), 0, draw);
  const rankList = addDropDown(controls, "Sample", ranks, 0, draw);
  function draw() {
    const cells = pages[pageList.selectedIndex].flatMap((signal, row) => {
      const rank = Math.min(rankList.selectedIndex, signal.samples.length - 1), sample = signal.samples[rank];
      const label = `<b>${signal.metabolite}</b><br>${sample.name}<br>${sample.value}<br>${sample.flag}`;
      return steps.map(([title, traces], column) => ({
        traces: traces(signal, rank), range: rangeOf(sample), title: !row && title, label: !column && label,
        scaleOfLast: column === steps.length - 1,
      }));
    });
    return drawGrid(cells, perPage, steps.length, 170, 0);
  }
  return draw();
}

function drawSamples() {
  const nRows = 3, nColumns = 4, perPage = nRows * nColumns;
  const most = Math.max(...data.signals.map((signal) => signal.samples.length));
  const pages = Array.from({ length: Math.ceil(most / perPage) }, (_, page) => `${page * perPage + 1} to ${Math.min((page + 1) * perPage, most)}`);
  const signalList = addDropDown(controls, "Signal", data.signals.map((signal) => signal.name), 0, draw);
  const pageList = addDropDown(controls, "Samples, the doubtful first", pages, 0, draw);
  function draw() {
    const signal = data.signals[signalList.selectedIndex], first = pageList.selectedIndex * perPage;
    const cells = signal.samples.slice(first, first + perPage).map((sample, index) => ({
      traces: [residualTrace(signal, first + index), ...fitTraces(signal, first + index)],
      range: rangeOf(sample),
      title: `<b>${sample.name}</b><br>${sample.value}, ${sample.flag}`,
    }));
    return drawGrid(cells, nRows, nColumns, 12, 0.15);
  }
  return draw();
}
