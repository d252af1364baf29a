// The log's plots, one above the other on one time axis. Zooming asks the server for detail.

import { $, capital } from "./dom.js";
import { FAINT, colour, styledFigure } from "./plots.js";
import { request } from "./server.js";

const SETTLE = 120; // ms after the last zoom, before detail is asked for
let plots = [], view, range, whole, layout, drawn, shaded, setWindow, timer;

function fill(traces) {
  traces.forEach(({ x, y }, at) => plots[at] && (plots[at].source.data = { x, y: y.map((value) => value ?? NaN) }));
}

function zoom(start, end) {
  const width = Math.min(end - start, whole[1] - whole[0]);
  start = Math.min(Math.max(start, whole[0]), whole[1] - width);
  range.setv({ start, end: start + width });
  clearTimeout(timer);
  const asked = (timer = setTimeout(async () => {
    const { log } = await (await request("detail", { start, end: start + width })).json();
    if (log && asked === timer) fill(log.traces);
  }, SETTLE));
}

function onDrag({ geometry: { x0, x1 }, final }) {
  if (final && x0 !== x1) $("drag_zoom").checked ? zoom(x0, x1) : setWindow(x0, x1);
}

function create({ traces, timed }) {
  range = new Bokeh.Range1d({ start: whole[0], end: whole[1] });
  plots = traces.map(({ label }, at) => {
    const last = at === traces.length - 1;
    const drag = new Bokeh.BoxSelectTool({ dimensions: "width", renderers: [] });
    const figure = styledFigure({
      js_event_callbacks: { selectiongeometry: [{ execute: onDrag }] },
      tools: [drag], x_range: range, sizing_mode: "stretch_width", frame_height: traces.length > 3 ? 68 : 92, min_border_left: 64,
      title: capital(label), x_axis_label: last ? (timed ? "Time from the first sample (s)" : "Line of the file") : null,
    }, 3);
    figure.title.setv({ text_color: colour(at), text_font_style: "normal", text_font_size: "13px", standoff: 2 });
    figure.xaxis.ticker = new Bokeh.BasicTicker({ desired_num_ticks: 10 });
    figure.xaxis.visible = last;
    const source = new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
    figure.line({ field: "x" }, { field: "y" }, { source, line_color: colour(at) });
    return { figure, source, marks: [] };
  });
  const column = new Bokeh.Column({ children: plots.map(({ figure }) => figure), sizing_mode: "stretch_width" });
  const before = view;
  view = Promise.resolve(before).then((old) => {
    old?.remove();
    return Bokeh.Plotting.show(column, $("log_plot"));
  });
}

function shade({ span: [left, right], window, left_out }) {
  const box = new Bokeh.BoxAnnotation({
    left, right, editable: true, resizable: "x", movable: "none", line_color: FAINT, line_alpha: 0.6,
    fill_color: left_out ? "#c4221f" : "#ffffff", fill_alpha: left_out ? 0.2 : 0.11, hatch_pattern: left_out ? "/" : null, hatch_color: FAINT, hatch_alpha: 0.3,
  });
  box.pan.connect(([phase]) => phase === "pan:end" && (box.left !== left || box.right !== right) && setWindow(box.left, box.right, window));
  return box;
}

export function drawLog(log, windows, onWindow, file) {
  setWindow = onWindow;
  const key = JSON.stringify([file, log.traces.map(({ label }) => label), log.whole]);
  if (key !== layout) {
    [layout, whole, shaded] = [key, log.whole, null];
    create(log);
  }
  if (log !== drawn) {
    if (range.start > whole[0] || range.end < whole[1]) zoom(range.start, range.end);
    else fill(log.traces);
  }
  drawn = log;
  const marked = JSON.stringify(windows.map(({ span, number, left_out }) => [span, number, left_out]));
  if (marked === shaded) return;
  shaded = marked;
  const label = ({ span, number }) =>
    new Bokeh.Label({ x: (span[0] + span[1]) / 2, y: 2, y_units: "screen", text: String(number ?? ""), text_color: "white", text_font_size: "12px", text_align: "center" });
  plots.forEach((plot, at) => {
    const marks = [...windows.map(shade), ...(at || windows.length > 60 ? [] : windows.map(label))];
    plot.figure.center = [...plot.figure.center.filter((model) => !plot.marks.includes(model)), ...marks];
    plot.marks = marks;
  });
}

// Each gives the new start and end, in widths from the present start.
const MOVES = { zoom_in: [0.25, 0.75], zoom_out: [-0.5, 1.5], earlier: [-0.5, 0.5], later: [0.5, 1.5] };
for (const [id, shares] of Object.entries(MOVES)) $(id).onclick = () => zoom(...shares.map((share) => range.start + share * (range.end - range.start)));
$("zoom_all").onclick = () => zoom(...whole);
