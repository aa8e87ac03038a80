// A scatter plot of any two components. `data.values[k]` is component k of all points, `data.rows[t]` the points of
// trace t. `data.radii[s]` are the half-axes of shape s; with `data.names`, the outermost points are named.

const chosen = [...data.first];
const along = (axis, rows) => Array.from(rows, (row) => data.values[chosen[axis]][row]);
const outermost = () => data.names
  .map((name, row) => ({ name, x: data.values[chosen[0]][row], y: data.values[chosen[1]][row] }))
  .sort((a, b) => Math.hypot(b.x, b.y) - Math.hypot(a.x, a.y));
const renewLabels = data.names ? keepPointLabels(plot, outermost) : () => {};

async function show() {
  const layout = {};
  ["x", "y"].forEach((name, axis) => {
    layout[`${name}axis.title.text`] = data.titles[chosen[axis]];
    layout[`${name}axis.autorange`] = true;
    data.radii?.forEach((radii, shape) => {
      layout[`shapes[${shape}].${name}0`] = -radii[chosen[axis]];
      layout[`shapes[${shape}].${name}1`] = radii[chosen[axis]];
    });
  });
  const points = { x: data.rows.map((rows) => along(0, rows)), y: data.rows.map((rows) => along(1, rows)) };
  await Plotly.update(plot, points, layout);
}

if (data.titles.length > 2) {
  ["Across", "Up"].forEach((label, axis) => addDropDown(controls, label, data.titles, chosen[axis], (index) => {
    chosen[axis] = index;
    show().then(renewLabels);
  }));
}
return renewLabels();
