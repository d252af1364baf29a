// Shows the state: the steps, what is going on, and the plain fields.

import { showColumns } from "./columns.js";
import { $, counted, h, options, render, setValue } from "./dom.js";
import { baseName, cancelUpload, isGearbox, showFiles } from "./files.js";
import { showPoints } from "./points.js";
import { showResult } from "./result.js";
import { ask, change, changeWork, follow, setup, state, tell } from "./server.js";

// `data-key` is a field's place in the setup. With `data-word`, it shares that with a column's name.
const fields = [...document.querySelectorAll("[data-key]")];

function showFields() {
  const named = (names) => names.map((name) => [name, name]);
  render($("law"), options([["", "auto: the simplest that predicts well"], ...named(state.menus.laws)]));
  render($("model"), options([["", "that of the gearbox"], ...named(state.menus.models)]));
  const gearboxes = state.files.filter(isGearbox).map((name) => [name, baseName(name)]);
  render($("gearbox"), options([["", gearboxes.length ? "none" : "none (add one in step 1)"], ...gearboxes]));
  const sheets = new Set([...(state.reading?.sheets ?? []), ...[setup().mapping.sheet ?? []].flat()]);
  render($("sheet"), options([["", "found by itself"], ...named([...sheets])]));
  $("sheet_field").hidden = sheets.size < 2 && !setup().mapping.sheet;
  setValue($("joint_torque"), state.work.joint_torque);
  for (const field of fields) {
    const value = String(field.dataset.key.split(".").reduce((part, key) => part?.[key], setup()) ?? "");
    if (field.type === "checkbox") field.checked = value === (field.dataset.word ?? "true");
    else setValue(field, field.options && ![...field.options].some((option) => option.value === value) ? "" : value);
  }
  for (const part of document.querySelectorAll("[data-kinds]")) part.hidden = !part.dataset.kinds.split(" ").includes(state.work.kind);
}

// A bare number gets the field's usual unit, where the user sees it.
function typed({ value, dataset: { unit } }) {
  return unit && value.trim() && !isNaN(value) ? `${value.trim()} ${unit}` : value.trim();
}

function onField({ target }) {
  const value = target.type === "checkbox" ? target.checked && (target.dataset.word ?? true) : typed(target);
  const patch = target.dataset.key.split(".").reduceRight((inner, key) => ({ [key]: inner }), value || null);
  change(target.id === "sheet" ? { ...patch, left_out: null } : patch);
}

// The header's style and words.
function status(reading, result, doing) {
  if (state.lost) return ["warning", "No contact. Is cyclobench web still running in its terminal?"];
  if (doing) return ["", `${doing.text}…`];
  if (state.stopped && state.stale.length) return ["warning", "Cancelled. Your settings are kept."];
  if (state.waiting || state.stale.length) return ["", "Working…"];
  if (!reading) return ["", "Add a file to begin."];
  if (reading.questions?.length) return ["warning", `${counted($("columns").querySelectorAll(".question").length, "question")} to answer in step 2`];
  if (reading.problem) return ["warning", "No result yet: see step 2"];
  if (!result?.outputs) return ["warning", "No result yet: see step 4"];
  const warnings = result.findings.filter(({ serious }) => serious).length;
  const out = reading.points?.filter(({ left_out }) => left_out).length;
  const parts = result.law ? [counted(reading.points.length, "point") + (out ? ` (${out} left out)` : ""), `${result.law} law`] : [];
  return [warnings ? "warning" : "", ["Ready", ...parts, ...(warnings ? [counted(warnings, "warning")] : [])].join(" · ")];
}

function show() {
  const { kind } = state.work, used = Object.keys(setup().files).filter((name) => setup().files[name]);
  const [reading, result] = [state.reading, state.result].map((part) => (used.length && (part?.kind ?? kind) === kind ? part : null));
  const stale = (stage) => Boolean(state.waiting || state.lost || state.stale.includes(stage));
  const steps = {
    files: ["Files", true],
    columns: ["Columns", reading],
    points: [kind === "efficiency" ? "Points" : "Log", reading?.points || reading?.log?.timed || (reading?.log && !reading.questions.length)],
    result: [kind === "efficiency" ? "Fit" : "Result", reading && (result || kind !== "efficiency")],
    download: ["Download", reading && result?.outputs],
  };
  render($("steps"), Object.entries(steps).map(([id, [title, ready]], at) => h("a", ready ? { href: `#${id}` } : null, `${at + 1} ${title}`)));
  for (const [id, [title, ready]] of Object.entries(steps)) {
    $(id).hidden = !ready;
    $(id).classList.toggle("stale", id !== "files" && stale($(id).dataset.stage));
    render($(id).querySelector("h2"), h("span", null, Object.keys(steps).indexOf(id) + 1), title);
  }
  document.body.classList.toggle("started", state.files.length > 0);
  showFiles();
  showFields();
  for (const [showStep, part] of reading ? [[showColumns, reading], [showPoints, reading], [showResult, result ?? {}]] : []) {
    try {
      showStep(part);
    } catch (error) { // the other steps, and the way back, must still work
      reportError(error);
      state.alert = `Part of the page could not be drawn (${error.message}), and may be out of date. Reload it.`;
    }
  }

  const doing = state.uploading ?? state.doing, [style, words] = status(reading, result, doing);
  $("status").className = style;
  render($("status"), words);
  $("progress").hidden = !doing;
  doing?.share === undefined ? $("progress").removeAttribute("value") : ($("progress").value = doing.share);
  $("cancel").hidden = !doing && !(state.stopped && state.stale.length);
  render($("cancel"), doing ? "Cancel" : "Go on");
  $("simulated").hidden = !reading?.simulated && !used.some((name) => state.menus.examples[name]?.invented);
  $("alert").hidden = !state.alert;
  render($("alert_text"), state.alert);
  document.body.ariaBusy = String(Boolean(doing || state.waiting || (state.stale.length && !state.stopped)));
}

for (const field of fields) field.onchange = onField;
$("cancel").onclick = () => (state.uploading ? cancelUpload() : state.doing ? ask({ cancel: true }) : changeWork({}));
$("joint_torque").onchange = ({ target }) => changeWork({ joint_torque: typed(target) });
$("dismiss").onclick = () => tell({ alert: "" });
follow(show);
