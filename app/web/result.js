// Steps 4 and 5: the fit or the precision figures, the findings, and the downloads.

import { $, button, capital, h, render, row, table } from "./dom.js";
import { brief } from "./files.js";
import { FAINT, colour, styledFigure } from "./plots.js";
import { OPAQUE } from "./log.js";
import { toggle } from "./points.js";
import { request, state, tell } from "./server.js";

let plot, drawn;

function createPlot() {
  const figure = styledFigure({ ...OPAQUE, outline_line_color: "#39444f" }, 6);
  const [lines, bars, dots] = [{ xs: [], ys: [] }, { x: [], low: [], high: [] }, { x: [], y: [], fill: [], number: [] }]
    .map((data) => new Bokeh.ColumnDataSource({ data: { ...data, colour: [] } }));
  const field = (name) => ({ field: name }), line_color = field("colour");
  figure.multi_line(field("xs"), field("ys"), { source: lines, line_color, line_width: 2 });
  figure.segment(field("x"), field("low"), field("x"), field("high"), { source: bars, line_color });
  const renderers = [figure.scatter(field("x"), field("y"), { source: dots, size: 9, line_color, fill_color: field("fill") })];
  const callback = { execute: () => dots.inspected.indices.length && toggle(dots.data.number[dots.inspected.indices[0]]) };
  figure.add_tools(
    new Bokeh.HoverTool({ renderers, tooltips: [["Point", "@number"], ["Value", "@y{0.0000}"]] }),
    new Bokeh.TapTool({ renderers, behavior: "inspect", callback }));
  Bokeh.Plotting.show(figure, $("fit_plot"));
  return { figure, lines, bars, dots };
}

function drawFit({ labels, lines, groups }) {
  plot ??= createPlot();
  [plot.figure.xaxis.axis_label, plot.figure.yaxis.axis_label] = labels;
  // The report's colours are for white paper.
  const ours = (theirs) => (groups.some((group) => group.colour === theirs) ? colour(groups.findIndex((group) => group.colour === theirs)) : FAINT);
  const known = (values) => values.map((value) => value ?? NaN);
  const each = (value) => groups.flatMap((group) => group.x.map((_, at) => value(group, at) ?? NaN));
  const [x, y, u, number] = ["x", "y", "u", "number"].map((key) => each((group, at) => group[key][at]));
  const colours = each((group) => ours(group.colour));
  plot.lines.data = { xs: lines.map((line) => known(line.x)), ys: lines.map((line) => known(line.y)), colour: lines.map((line) => ours(line.colour)) };
  plot.bars.data = { x, low: y.map((value, at) => value - u[at]), high: y.map((value, at) => value + u[at]), colour: colours };
  plot.dots.data = { x, y, number, colour: colours, fill: each((group, at) => (group.fitted[at] ? ours(group.colour) : "#1c232b")) };
  render($("legend"), groups.map((group) => h("span", { style: `color: ${ours(group.colour)}` }, `● ${group.name}`)),
    h("br"), "Lines are the law. ", u.some(Boolean) && "Bars are 95 % intervals. ", groups.some(({ fitted }) => fitted.includes(false)) && "Hollow points were not fitted, or not measured. ", "Click a point to leave it out.");
}

function fitTables({ law, formula, coefficients, laws, unit, verdict }) {
  const largest = Math.max(...laws.map(({ size }) => size ?? 0));
  const ranked = laws.map((its) => h("tr", { className: its.law === law ? "chosen" : "", title: its.note },
    h("td", null, its.law), h("td", { className: "number" }, its.error),
    h("td", { style: "width: 45%" }, its.error ? h("div", { className: "bar", style: `width: ${(100 * its.size) / largest}%` }) : h("small", null, "cannot be tested on these points")),
    h("td", { className: "hint" }, its.law === law ? "in use" : its.worse ? "worse" : "")));
  return [
    h("h3", null, `The ${law} law: ${formula}`),
    table(["Coefficient", "Value", "95 % interval", "Unit"], coefficients.map((cells) => row(cells))),
    laws.length > 0 && h("h3", { style: "margin-top: .6rem" }, `Each law's error in ${unit || "efficiency"}, on points it has not seen`),
    h("table", null, h("tbody", null, ranked)),
    h("p", { className: "hint" }, verdict),
  ];
}

function precision({ picture, figures, conditions, table: columns }) {
  const cells = Object.values(columns);
  return [
    h("img", { src: `data:image/png;base64,${picture}`, alt: "The test's curve, with its figures marked" }),
    h("div", null,
      table(["", "With 95 % interval", ""], figures.map(([label, text, condition]) => row([capital(label), h("span", { className: "figure" }, text), h("small", null, condition)]))),
      h("p", { className: "hint" }, conditions.join(" ")),
      cells.length > 0 && h("div", { className: "scroll", style: "max-height: 14rem", tabIndex: 0 }, table(Object.keys(columns), cells[0].map((_, at) => row(cells.map((column) => column[at])))))),
  ];
}

function save(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function download(name) {
  try {
    save(await (await request("download", { name })).blob(), name);
  } catch (error) {
    tell({ alert: error.message });
  }
}

async function copy(text, { target }) {
  await navigator.clipboard.writeText(text);
  render(target, "Copied");
  setTimeout(() => render(target, "Copy"), 1500);
}

// A click just after a change waits for the new result, so that no old one is taken away.
function whenCurrent(action) {
  if ((state.stopped && state.stale.length) || state.lost) tell({ alert: "This result is out of date." });
  else if (state.waiting || state.stale.length) setTimeout(whenCurrent, 100, action);
  else if (state.result?.outputs) action();
}

function showOutputs({ outputs, mapping }) {
  const named = (name) => ({ "aria-label": name });
  outputs = outputs.map(([key, stem, command]) => ({ ...state.menus.outputs[key], stem, command }));
  const rows = outputs.map(({ title, about, stem, formats }, place) => row([title,
    Object.entries(formats).map(([ending, name], at) =>
      button(name, () => whenCurrent(() => download(`${stem}.${ending}`)), { className: !at && place === (state.work.kind === "efficiency" ? 0 : outputs.length - 1) ? "main" : "", ...named(`${title} as ${name}`) })),
    h("span", { className: "hint" }, about)]));
  render($("outputs"), h("tbody", null, rows, row(["Mapping",
    button("TOML", () => whenCurrent(() => save(new Blob([state.result.mapping]), "mapping.toml")), named("Mapping as TOML")),
    h("span", { className: "hint" }, "Your settings of steps 2 and 3. Drop it in with the files to take up the work again.")])));
  render($("commands"), outputs.map(({ title, command }, at) =>
    h("div", null, h("pre", null, command), button("Copy", (event) => whenCurrent(() => copy(state.result.outputs[at][2], event)), named(`Copy the command for the ${title.toLowerCase()}`)))));
  render($("mapping"), mapping);
}

export function showResult(result) {
  $("headline").className = result.problem ? "question" : "";
  render($("headline"), capital(brief(result.problem ?? result.headline ?? "")));
  $("fit").hidden = !result.plot;
  if (result.plot && result !== drawn) drawFit(result.plot);
  drawn = result;
  render($("fit_tables"), result.plot ? fitTables(result) : []);
  render($("precision"), result.picture ? precision(result) : []);
  render($("findings"), (result.findings ?? state.reading?.findings ?? []).map(({ text, code, serious }) =>
    h("li", { className: serious ? "" : "mild" }, h("strong", null, serious ? "Warning: " : "Note: "), brief(text), " ", h("small", null, `[${code}]`))));
  if (result.outputs) showOutputs(result);
}
