// The log's plots, one above the other on one time axis. Zooming asks the server for detail.

import { $, capital } from "./dom.js";
import { colour, styledFigure } from "./plots.js";
import { request } from "./server.js";

const SETTLE = 120; // ms after the last zoom, before detail is asked for
const GRIP = 7; // pixels from a window's edge, within which a drag moves that edge
export const OPAQUE = { background_fill_color: "#1c232b", border_fill_color: "#1c232b" };
const LABEL = { text_color: "white", text_font_size: "12px", text_align: "center", background_fill_color: "#1c232b" };
const field = (name) => ({ field: name });
let plots = [], windows = [], view, range, whole, layout, drawn, shades, grip, gripped, pressed, setWindow, timer;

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

function onMove({ x }) {
  if (pressed) return;
  const reach = (GRIP * (range.end - range.start)) / $("log_plot").clientWidth;
  const edges = windows.flatMap(({ span: [left, right], window }) => [{ at: left, other: right, window }, { at: right, other: left, window }]);
  const near = edges.filter(({ at }) => Math.abs(at - x) < reach && !$("drag_zoom").checked).sort((a, b) => Math.abs(a.at - x) - Math.abs(b.at - x));
  if (near[0]?.at !== gripped?.at) grip.data = { x: near.slice(0, 1).map(({ at }) => at) };
  gripped = near[0];
}

function onDrag({ geometry: { x0, x1 }, final }) {
  if (!final) return;
  const digits = Math.min(4, Math.max(0, 3 - Math.floor(Math.log10(range.end - range.start)))); // to about a pixel
  [x0, x1] = [x0, x1].map((x) => +x.toFixed(digits));
  if (x0 === x1) return;
  if ($("drag_zoom").checked) zoom(x0, x1);
  else if (!gripped) setWindow(x0, x1);
  else setWindow(gripped.other, Math.abs(x0 - gripped.at) > Math.abs(x1 - gripped.at) ? x0 : x1, gripped.window);
  if (gripped) [gripped, grip.data] = [null, { x: [] }];
}

function create({ traces, timed }) {
  range = new Bokeh.Range1d({ start: whole[0], end: whole[1] });
  shades = new Bokeh.ColumnDataSource({ data: { left: [], right: [], middle: [], label: [], fill: [] } });
  grip = new Bokeh.ColumnDataSource({ data: { x: [] } });
  plots = traces.map(({ label }, at) => {
    const last = at === traces.length - 1;
    const drag = new Bokeh.BoxSelectTool({ dimensions: "width", renderers: [] });
    const figure = styledFigure({
      ...OPAQUE, js_event_callbacks: { selectiongeometry: [{ execute: onDrag }], mousemove: [{ execute: onMove }] },
      tools: [drag], x_range: range, sizing_mode: "stretch_width", frame_height: traces.length > 3 ? 68 : 92, min_border_left: 64,
      title: capital(label), x_axis_label: last ? (timed ? "Time from the first sample (s)" : "Line of the file") : null,
    }, 3);
    figure.title.setv({ text_color: colour(at), text_font_style: "normal", text_font_size: "13px", standoff: 2 });
    figure.xaxis.ticker = new Bokeh.BasicTicker({ desired_num_ticks: 10 });
    figure.xaxis.visible = last;
    const source = new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
    figure.vstrip(field("left"), field("right"), { source: shades, fill_color: field("fill"), line_color: "#66737f" });
    figure.y_range.renderers = [figure.line(field("x"), field("y"), { source, line_color: colour(at) })];
    figure.vspan(field("x"), { source: grip, line_color: "white", line_width: 3 });
    if (!at) figure.add_layout(new Bokeh.LabelSet({ source: shades, x: field("middle"), y: 2, y_units: "screen", text: field("label"), ...LABEL }));
    return { figure, source };
  });
  const column = new Bokeh.Column({ children: plots.map(({ figure }) => figure), sizing_mode: "stretch_width" });
  const before = view;
  view = Promise.resolve(before).then((old) => {
    old?.remove();
    return Bokeh.Plotting.show(column, $("log_plot"));
  });
}

export function drawLog(log, shown, onWindow, file) {
  setWindow = onWindow;
  const key = JSON.stringify([file, log.traces.map(({ label }) => label), log.whole]);
  if (key !== layout) {
    [layout, whole, windows] = [key, log.whole, []];
    create(log);
  }
  if (log !== drawn) {
    if (range.start > whole[0] || range.end < whole[1]) zoom(range.start, range.end);
    else fill(log.traces);
  }
  drawn = log;
  if (JSON.stringify(shown) === JSON.stringify(windows)) return;
  windows = shown;
  const [left, right] = [0, 1].map((end) => windows.map(({ span }) => span[end]));
  shades.data = {
    left, right, middle: left.map((start, at) => (start + right[at]) / 2),
    label: windows.map(({ number, left_out }) => (left_out ? `${number} left out` : windows.length > 60 ? "" : String(number ?? ""))),
    fill: windows.map(({ left_out }) => (left_out ? "#5a2a2c" : "#323d49")),
  };
}

for (const name of ["pointerdown", "pointerup"]) addEventListener(name, () => (pressed = name === "pointerdown"), true);

// Each gives the new start and end, in widths from the present start.
const MOVES = { zoom_in: [0.25, 0.75], zoom_out: [-0.5, 1.5], earlier: [-0.5, 0.5], later: [0.5, 1.5] };
for (const [id, shares] of Object.entries(MOVES)) $(id).onclick = () => zoom(...shares.map((share) => range.start + share * (range.end - range.start)));
$("zoom_all").onclick = () => zoom(...whole);
