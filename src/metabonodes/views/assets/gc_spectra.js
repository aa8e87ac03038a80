// A compound's spectrum, with its library match mirrored below. The peaks come sorted by falling intensity.

function sticks(spectrum, sign) {
  const peaks = Array.from(spectrum?.mz ?? [], (mz, index) => [mz, spectrum.percent[index]]);
  return {
    x: peaks.flatMap(([mz]) => [mz, mz, null]),
    y: peaks.flatMap(([, percent]) => [0, sign * percent, null]),
    customdata: peaks.flatMap(([, percent]) => [percent, percent, null]),
    peaks,
  };
}

function show(chosen) {
  const { own, library, title } = data.spectra[chosen];
  const [upper, lower] = [sticks(own, 1), sticks(library, -1)];
  const masses = [...upper.peaks, ...lower.peaks].map(([mz]) => mz);
  const [first, last] = [Math.min(...masses) - 8, Math.max(...masses) + 8];
  const named = [];
  for (const peak of upper.peaks) {
    const isClear = named.every(([mz, percent]) => Math.abs(mz - peak[0]) > (last - first) / 25 || percent - peak[1] > 60);
    if (isClear && named.length < 10) named.push(peak);
  }
  const ticks = library ? [-100, -50, 0, 50, 100] : [0, 25, 50, 75, 100];
  return Plotly.update(plot, {
    x: [upper.x, lower.x, named.map(([mz]) => mz)],
    y: [upper.y, lower.y, named.map(([, percent]) => percent)],
    customdata: [upper.customdata, lower.customdata, []],
    text: [[], [], named.map(([mz]) => String(Number(mz.toFixed(4))))],
  }, {
    "title.text": title,
    "xaxis.range": [first, last],
    "yaxis.range": [library ? -105 : 0, 115],
    "yaxis.tickvals": ticks,
    "yaxis.ticktext": ticks.map(Math.abs),
  });
}

addDropDown(controls, "Compound", data.names, data.first, show);
return show(data.first);
