// Keeps the selected samples of a plot in step with KNIME's other views. ROW_IDS maps sample ids to KNIME's RowIDs.

if (typeof KnimeUIExtensionService !== "undefined") {
  const connection = KnimeUIExtensionService.SelectionService.getInstance();
  const plots = [];
  let selected = new Set();

  const rowIdsOf = (trace) => trace.customdata.map(([sampleId]) => ROW_IDS.get(sampleId) ?? sampleId);
  const isSampleTrace = (trace) => trace.meta === "samples";

  const mark = (plot) => {
    const traces = plot.data.flatMap((trace, index) => (isSampleTrace(trace) ? [index] : []));
    const pointsOf = (index) => rowIdsOf(plot.data[index]).flatMap((id, point) => (selected.has(id) ? [point] : []));
    if (traces.length) Plotly.restyle(plot, { selectedpoints: traces.map((i) => (selected.size ? pointsOf(i) : null)) }, traces);
  };

  const receive = ({ mode, selection }) => {
    if (mode === "REPLACE") selected = new Set();
    for (const id of selection ?? []) mode === "REMOVE" ? selected.delete(id) : selected.add(id);
    // A box that the user drew earlier would select its points again.
    plots.forEach((plot) => Plotly.relayout(plot, { selections: [] }).then(mark));
  };

  const send = (source, rowIds) => {
    selected = new Set(rowIds);
    connection.then((service) => service.replace(rowIds));
    plots.filter((plot) => plot !== source).forEach(mark);
  };

  connection.then((service) => {
    service.addOnSelectionChangeCallback(receive);
    receive({ mode: "REPLACE", selection: service.baseService.getConfig().initialSelection });
  });

  window.shareSelection = (plot) => {
    if (!plot.data.some(isSampleTrace)) return;
    plots.push(plot);
    if (selected.size) mark(plot);
    plot.on("plotly_selected", (event) => {
      // Our own redrawing fires this too, but without a box or lasso.
      if (!event?.range && !event?.lassoPoints) return;
      const points = event.points.filter((point) => isSampleTrace(point.data));
      send(plot, [...new Set(points.map((point) => ROW_IDS.get(point.customdata[0]) ?? point.customdata[0]))]);
    });
    plot.on("plotly_deselect", () => send(plot, []));
  };
}
