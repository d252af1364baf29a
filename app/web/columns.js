// Step 2: what each column holds, and the questions that are still open.

import { $, button, capital, h, options, render } from "./dom.js";
import { baseName, brief } from "./files.js";
import { change, changeWork, setup, state } from "./server.js";

const STATES = { given: "✓ set", known: "✓ known", guessed: "? guessed", "": "" };
const SCALES = { torque: ["-1", "0.1 Nm/A", "10 Nm/V", "0.25 m"], angle: ["-1", "4096/rev"], other: ["-1"] };
const MOST_IN_TABLE = 500; // rows; more are probably samples, which should have times
const OWN = ["unit", "scale", "accuracy"]; // these belong to a column, and go where its role goes

const said = (key, role) => setup().mapping[key]?.[role];

// Of joined files, only one has the column.
function nameOf(column) {
  const prefix = `${baseName(state.reading.shown)}:`, name = String(column.name);
  return setup().mapping.join && !name.startsWith(prefix) ? prefix + name : name;
}

function setRole(column, role) {
  const { sheet, several } = state.reading, old = column.role;
  const others = (of) => sheet.columns.filter((other) => other !== column && other.role === of).map(nameOf);
  const patch = { column: {}, unit: {}, scale: {}, accuracy: {} };
  if (old && old !== role) {
    // Without "none", its heading would give the column its role again.
    patch.column[old] = others(old).length ? others(old) : !role && (column.headed === old || column.status !== "given") ? ["none"] : null;
    if (!others(old).length) for (const key of OWN) patch[key][old] = null;
  }
  if (!role && column.headed && column.headed !== old && !said("column", column.headed)) patch.column[column.headed] = ["none"];
  const shared = several.includes(role) && role !== "time" ? others(role) : [];
  if (role) patch.column[role] = [...shared, nameOf(column)];
  if (role && role !== old && !shared.length) {
    const alike = old && state.menus.roles[old].units.join() === state.menus.roles[role].units.join();
    for (const key of OWN) patch[key][role] = (alike && said(key, old)) || null;
  }
  // Shown at once, and a second change builds on it.
  for (const other of sheet.columns) if (role && other.role === role && !shared.length) other.role = "";
  Object.assign(column, { role, status: "given" });
  change({ mapping: patch });
}

function accept(answer) {
  const mapping = {};
  for (const [key, value] of answer) {
    const [, role, text] = ["column", ...OWN].includes(key) ? value.match(/^(.*?)=(.*)$/s) : [];
    mapping[key] = role ? { ...mapping[key], [role]: text } : value;
  }
  change({ mapping });
  $("columns").focus({ preventScroll: true });
}

function question({ text, answer, label }, source) {
  return h("div", { className: "question" }, source ? `${baseName(source)}: ` : "", capital(brief(text)), /[.?]$/.test(text) ? "" : ".",
    answer.length > 0 && button(answer.length === 1 && answer[0][0] === "unit" ? `It is ${answer[0][1].split("=")[1]}` : `Use ${label}`, () => accept(answer)));
}

function sketch(values) {
  const low = Math.min(...values), range = Math.max(...values) - low;
  const points = values.map((value, at) => `${(100 * at) / (values.length - 1 || 1)},${range ? 19 - (18 * (value - low)) / range : 10}`);
  return h("svg", { viewBox: "0 0 100 20", preserveAspectRatio: "none", "aria-hidden": "true" }, h("polyline", { points: points.join(" ") }));
}

function columnRows(column, asked, shownRows) {
  const { number, heading, role, first } = column, { roles } = state.menus;
  const field = (tag, key, more, ...children) => h(tag, {
    "aria-label": `${capital(key)} of column ${number}`,
    value: [said(key, role) ?? ""].flat().join(" + "),
    onchange: ({ target }) => change({ mapping: { [key]: { [role]: target.value.trim() || null } } }),
    ...more,
  }, children);
  const units = new Set([...(roles[role]?.units ?? []), ...[said("unit", role) ?? []].flat()]);
  const scales = role.split("_")[0] in SCALES ? role.split("_")[0] : "other";
  const status = asked.length ? "asked" : role ? column.status : "unused";
  const guess = status === "guessed" && h("div", { className: "question" }, `This role is a guess${column.reason && `, because ${column.reason}`}.`,
    button("It is right", () => setRole(column, role), { "aria-label": `It is right: column ${number}` }));
  return [
    h("tr", { className: status },
      h("td", { className: "hint" }, number),
      h("td", null, heading || "–"),
      Array.from({ length: shownRows }, (_, at) => h("td", { className: "cell number", title: first[at] ?? "" }, first[at])),
      h("td", null, sketch(column.sketch)),
      h("td", null, field("select", "role", { className: "role", value: role, onchange: ({ target }) => setRole(column, target.value) },
        options([["", "not used"], ...Object.entries(roles).map(([key, { name }]) => [key, name])]))),
      h("td", { className: "state" }, asked.length ? "? open" : role && STATES[column.status]),
      h("td", null, units.size > 0 && field("select", "unit", {}, options([["", column.unit ? `${column.unit} (file)` : "not stated"], ...[...units].map((unit) => [unit, unit])]))),
      h("td", null, Boolean(role) && field("input", "scale", { placeholder: "1", list: `scales_${scales}` })),
      h("td", null, state.reading.metered.includes(role) && field("input", "accuracy", { placeholder: "as in 0.2%" }))),
    (asked.length > 0 || guess) && h("tr", { className: "below" }, h("td"), h("td", { colSpan: shownRows + 7 }, asked.map((its) => question(its)), guess)),
  ];
}

export function showColumns(reading) {
  const { sheet, logs = [], shown, questions = [], problem, remark = "" } = reading, columns = sheet?.columns ?? [];
  const here = ({ source }) => !source || source === shown;
  // A question stands beside the last column that it concerns.
  const place = (asked) => (here(asked) ? columns.findLast(({ number }) => asked.columns.includes(number)) : undefined);
  const untimed = sheet?.rows > MOST_IN_TABLE && !columns.some(({ role }) => role === "time") && !said("column", "time") && !reading.log?.timed;
  const general = questions.filter((asked) => !place(asked));
  render($("questions"),
    problem ? h("li", { className: "question" }, capital(brief(problem))) : [],
    untimed ? h("li", { className: "question" }, "Which column is the time? Choose its role below. If there is none, set “Each row is”.") : [],
    general.map((asked) => h("li", null, question(asked, logs.length > 1 && asked.source))),
    remark.replace(sheet?.listing, "").split("\n").filter(Boolean).map((line) => h("li", { className: "hint" }, line)));
  render($("columns_hint"), sheet
    ? `Each line is one column of ${baseName(shown)}, which has about ${sheet.rows.toLocaleString("en", { maximumSignificantDigits: 2 })} rows. Check its role and unit. A scale multiplies it, as in -1, or 0.1 Nm/A for a motor's current.`
    : !("problem" in reading) && "These files say themselves what their columns hold.");
  const shownRows = Math.max(1, ...columns.map(({ first }) => first.length));
  const heading = (text) => h("th", { colSpan: text === "First rows" ? shownRows : 1 }, text);
  render($("column_table"), !sheet ? [] : [
    h("thead", null, h("tr", null, ["No.", "Heading", "First rows", "All rows", "Role", "", "Unit", "Scale", "Accuracy"].map(heading))),
    h("tbody", null, columns.map((column) => columnRows(column, questions.filter((asked) => place(asked) === column), shownRows))),
    h("caption", { hidden: true }, Object.entries(SCALES).map(([kind, some]) => h("datalist", { id: `scales_${kind}` }, options(some.map((scale) => [scale, ""]))))),
  ]);
  $("reading_options").hidden = !logs.length && !("problem" in reading);
  $("shown_field").hidden = logs.length < 2;
  render($("shown"), options(logs.map((log) => [log, baseName(log)])));
  $("shown").value = logs.includes(state.work.shown) ? state.work.shown : shown;
  $("notes_box").hidden = !reading.notes?.length;
  render($("notes"), (reading.notes ?? []).map((note) => h("li", null, brief(note))));
}

$("columns").tabIndex = -1;
$("shown").onchange = ({ target }) => changeWork({ shown: target.value });
