// Step 1: the kind of test, and its files.

import { $, button, h, render } from "./dom.js";
import { address, ask, change, changeWork, setup, state, tell } from "./server.js";

const ABOUT = {
  efficiency: "Speeds and torques under load, or without one, give the efficiency, a friction law and a report.",
  hysteresis: "An angle and a torque, with one shaft locked, give the lost motion and the stiffness.",
  "transmission-error": "The angles of both shafts, while they turn slowly, give the transmission error and its orders.",
  breakaway: "A torque that rises until the shaft moves, with a speed or an angle, gives the starting torque.",
};
let upload = null;

export const baseName = (path) => path.split(/[\\/]/).filter(Boolean).at(-1) ?? path;
export const isGearbox = (name) => name.toLowerCase().endsWith(".toml");
// Messages name files by their whole paths.
export const brief = (text) => state.files.reduce((shorter, name) => shorter.replaceAll(name, baseName(name)), text);
export const cancelUpload = () => upload?.abort();

function send(batch, name, file, progress) {
  return new Promise((resolve, reject) => {
    const fail = (text) => reject(new Error(text));
    if (file.size > state.menus.largest) return fail(`${name} is over the limit. Open it with: cyclobench web FILE`);
    upload = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    upload.upload.onprogress = ({ loaded }) => progress(loaded);
    upload.onload = ({ target }) => (target.status === 200 ? resolve() : fail(target.response?.problem ?? `${name} was refused.`));
    upload.onerror = () => fail(`${name} could not be copied. Check its name and the free space on the disk.`);
    upload.onabort = () => fail("");
    upload.open("PUT", address("upload", { batch, name }));
    upload.send(file);
  });
}

// Each is a path and a File. Of a folder, only its own files and those in its `runs` are read.
async function add(entries) {
  const wanted = entries.filter(([path]) => /^([^/]+\/(runs\/)?(?![.~]))?[^/]+$/.test(path) && !/\/[.~]/.test(path));
  tell({ alert: wanted.length ? "" : "That folder holds no files. Choose the one that holds the runs or the logs." });
  const byName = ([one], [other]) => one.localeCompare(other, "en", { numeric: true });
  for (const [top, files] of Map.groupBy(wanted.sort(byName), ([path]) => path.split("/")[0])) {
    const batch = crypto.randomUUID();
    const size = files.reduce((sum, [, file]) => sum + file.size, 1);
    let done = 0;
    try {
      for (const [path, file] of files) {
        await send(batch, path, file, (bytes) => tell({ uploading: { text: `Copying ${top}`, share: (done + bytes) / size } }));
        done += file.size;
      }
      await ask({ open: top, batch });
    } catch (error) {
      if (!error.message) break;
      tell({ alert: error.message });
    }
  }
  tell({ uploading: null });
}

async function within(entry, depth = 0) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((got) => entry.file(got))]];
  const reader = entry.createReader(), files = [];
  for (let some; depth < 2 && (some = await new Promise((got) => reader.readEntries(got))).length; ) {
    for (const child of some) files.push(...(await within(child, depth + 1)));
  }
  return files;
}

// The gearbox stays the same. Files that gave no result were probably meant for the new kind.
function choose(kind) {
  const { files, gearbox, mapping } = setup(), next = state.work.setups[kind];
  const good = state.result?.outputs && state.result.kind === state.work.kind;
  const setups = { [kind]: { gearbox: next.gearbox || gearbox, mapping: { ratio: next.mapping.ratio ?? mapping.ratio ?? null } } };
  if (!good && !Object.values(next.files).includes(true)) {
    setups[kind] = { ...setups[kind], files, mapping: { ...mapping, ...setups[kind].mapping } };
    setups[state.work.kind] = { files: Object.fromEntries(Object.keys(files).map((name) => [name, false])) };
  }
  changeWork({ kind, setups });
}

function fileRow(name) {
  const gearbox = isGearbox(name), used = gearbox ? setup().gearbox === name : Boolean(setup().files[name]);
  const onchange = ({ target }) => change(gearbox ? { gearbox: target.checked ? name : "" } : { files: { [name]: target.checked } });
  const remove = () => ask({ remove: name }).then(() => $("pick_files").focus());
  const elsewhere = Object.keys(state.work.setups).filter((kind) => state.work.setups[kind].files[name]).join(" and ").replace("-", " ");
  const remark = !used ? (elsewhere ? `used for ${elsewhere}; tick it to use it here too` : "not used") : gearbox ? "the gearbox" : state.menus.examples[name]?.title;
  return h("li", null,
    h("label", { title: name }, h("input", { type: "checkbox", checked: used, onchange }), " ", baseName(name)),
    button("Remove", remove, { "aria-label": `Remove ${baseName(name)}` }),
    h("span", { className: "hint" }, remark));
}

export function showFiles() {
  for (const radio of $("kinds").elements) radio.checked = radio.value === state.work.kind;
  render($("about"), ABOUT[state.work.kind]);
  render($("largest"), state.menus.largest / 1e9);
  const examples = Object.entries(state.menus.examples)
    .filter(([, { kind = "efficiency" }]) => kind === state.work.kind).map(([name, { title }]) => button(title, () => ask({ example: name })));
  render($("examples"), h("span", { className: "hint" }, "Or start from an example:"), examples);
  // An example brings its own settings, and must not replace the user's.
  $("examples").hidden = state.files.some((name) => !(name in state.menus.examples));
  const isSet = (part) => part?.constructor !== Object || Object.values(part).some(isSet);
  $("kept").hidden = ![setup().mapping, setup().options, setup().left_out ?? {}].some(isSet) || state.files.some((name) => name in state.menus.examples);
  render($("file_list"), state.files.map(fileRow));
}

$("reset").onclick = () => {
  const emptied = (key) => [key, Object.fromEntries(Object.keys(setup()[key] ?? {}).map((name) => [name, null]))];
  change(Object.fromEntries(["mapping", "options", "left_out"].map(emptied)));
  $("pick_files").focus();
};
$("kinds").onchange = ({ target }) => choose(target.value);
for (const [picker, input] of [["pick_files", "file_input"], ["pick_folder", "folder_input"]]) {
  $(picker).onclick = () => $(input).click();
  $(input).onchange = ({ target }) => {
    add([...target.files].map((file) => [file.webkitRelativePath || file.name, file]));
    target.value = "";
  };
}
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
  });
}
addEventListener("drop", async ({ dataTransfer }) => {
  const items = [...dataTransfer.items].filter(({ kind }) => kind === "file").map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const entries = await Promise.all(items.map(([entry, file]) => (entry?.isDirectory ? within(entry) : [[file.name, file]])));
  if (items.length) add(entries.flat());
});
