// Shows the names of rows and columns whenever there is room for them, so zooming in brings them up.

const SMALLEST_PX = 7, LARGEST_PX = 12;
function fitNames() {
  const change = {};
  for (const name of ["xaxis", "yaxis"]) {
    const axis = plot._fullLayout[name];
    // Judged on the whole figure, since the names themselves take room from the map.
    const length = name === "xaxis" ? 0.6 * plot.clientWidth : 0.65 * plot.clientHeight;
    const room = length / Math.abs(axis.range[1] - axis.range[0]);
    change[`${name}.showticklabels`] = room >= SMALLEST_PX;
    change[`${name}.tickfont.size`] = Math.max(Math.min(Math.floor(room), LARGEST_PX), SMALLEST_PX + 1);
  }
  return Plotly.relayout(plot, change);
}
plot.on("plotly_relayout", (change) => "xaxis.showticklabels" in change || fitNames());
return fitNames();
