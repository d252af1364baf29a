// Step 3: the windows of a log, and the points.

import { $, button, counted, h, render } from "./dom.js";
import { drawLog } from "./log.js";
import { change, setup, state, tell } from "./server.js";

// Those that the user set, or else those that were found. A point's number labels its window.
function windows() {
  const { points = [], shown, windows: own = [] } = state.reading;
  const numbered = points.map((point, at) => ({ ...point, number: at + 1 })).filter(({ span, source }) => span && source.split(" + ").includes(shown));
  return own.length ? own.map((its) => ({ ...numbered.find(({ window }) => window === its.window), ...its })) : numbered;
}

// It takes the place of `old`, and of any that it overlaps.
function setWindow(from, to, old) {
  const [first, last] = state.reading.log.whole;
  const [start, end] = [from, to].sort((a, b) => a - b).map((time) => +Math.min(Math.max(time, first), last).toFixed(4));
  if (start === end) return tell({ alert: `A window needs two different times within the log, which ends at ${+last.toFixed(4)}.` });
  const kept = windows().filter(({ span, window }) => window !== old && (span[1] <= start || span[0] >= end));
  setWindows([...kept, { span: [start, end], window: `${start}s:${end}s` }].sort((a, b) => a.span[0] - b.span[0]));
}

function setWindows(some) {
  state.reading.windows = some;
  change({ mapping: { window: some.length ? some.map(({ window }) => window) : null } });
}

export function toggle(number) {
  const { points } = state.reading;
  points[number - 1].left_out = !points[number - 1].left_out;
  // A mapping file's numbers become names, like the others.
  const before = Object.keys(setup().left_out ?? {}).map((name) => [name, null]);
  const now = points.flatMap((point, at) => (point.left_out ? [[point.name, at + 1]] : []));
  change({ left_out: Object.fromEntries([...before, ...now]), mapping: { leave_out: null } });
}

// A note that several points share is said once, below the table.
function sharedNotes(points) {
  const noted = points.flatMap(({ notes }, at) => notes.map((note) => ({ note, number: at + 1 })));
  return new Map([...Map.groupBy(noted, ({ note }) => note)].filter(([, some]) => some.length > 2));
}

function pointRow({ cells, left_out, notes, steady, predicted }, at, shared) {
  const box = h("input", { type: "checkbox", checked: left_out, "aria-label": `Leave out point ${at + 1}`, onchange: () => toggle(at + 1) });
  const own = [...(predicted ? ["predicted, not measured"] : []), ...(steady === false && !notes.length ? ["not steady"] : []), ...notes.filter((note) => !shared.has(note))];
  return h("tr", { className: left_out ? "out" : "" },
    [at + 1, ...cells].map((cell) => h("td", { className: "number" }, cell)), h("td", null, box), h("td", { className: "hint" }, own.join("; ")));
}

export function showPoints({ log, points, headings, logs = [], windows: own = [] }) {
  const averaged = state.work.kind === "efficiency", set = Boolean(setup().mapping.window);
  $("log").hidden = !log;
  if (log) {
    drawLog(log, windows(), setWindow, state.reading.shown);
    render($("log_hint"),
      averaged ? "Each shaded window is averaged into one point. Drag its edge to change it. A new window replaces those that it overlaps. "
        : "The whole log is used, unless you set a window. ",
      logs.length > 1 && !setup().mapping.join && "Windows that you set apply to every file. ",
      log.averaged > 1 && `The file is long, so each ${log.averaged} rows are averaged into one.`);
    $("auto_windows").disabled = !set;
    const times = ({ span }) => span.map((time) => +time.toFixed(2)).join(" to ") + (log.timed ? " s" : "");
    const remove = (gone) => {
      setWindows(own.filter((its) => its !== gone));
      $("window_start").focus();
    };
    render($("windows"), own.map((its) => button(`${times(its)} ✕`, () => remove(its), { "aria-label": `Remove the window ${times(its)}` })));
  }
  const lapsed = Object.keys(setup().left_out ?? {}).filter((name) => !points?.some((point) => point.name === name)).length;
  render($("points_hint"), !points ? [] : [
    `${counted(points.length, "point")}, each one steady speed and load. A point that you leave out is named in the report. `,
    lapsed > 0 && `${counted(lapsed, "point")} that you left out earlier can no longer be found, because the files or the windows changed.`,
  ]);
  const shared = sharedNotes(points ?? []);
  const which = (some) => (some.length === points.length ? "Every point" : `Points ${some.map(({ number }) => number).join(", ")}`);
  render($("point_notes"), [...shared].map(([note, some]) => h("li", null, `${which(some)}: ${note}.`)));
  render($("point_table"), !points ? [] : [
    h("thead", null, h("tr", null, ["No.", ...headings].map((text) => h("th", { className: "number" }, text)), h("th", null, "Leave out"), h("th"))),
    h("tbody", null, points.map((point, at) => pointRow(point, at, shared))),
  ]);
}

$("auto_windows").onclick = () => {
  setWindows([]);
  $("window_start").focus();
};
$("window_form").onsubmit = (event) => {
  event.preventDefault();
  setWindow($("window_start").valueAsNumber, $("window_end").valueAsNumber);
};
