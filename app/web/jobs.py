"""What the worker can be asked. Each answer is what one part of the page shows."""

import tempfile
from pathlib import Path
from typing import Any

from cyclobench.data.errors import InputError
from cyclobench.data.findings import from_data
from cyclobench.data.readers.files import is_run_file
from cyclobench.data.readers.mapping import METERED, SEVERAL
from cyclobench.data.readers.questions import Question, Refusal
from cyclobench.data.readers.saving import mapping_text
from cyclobench.web import results, sheets
from cyclobench.web.analysis import Reading, analyse, files_of, read, stamps, window_text
from cyclobench.web.outputs import outputs
from cyclobench.web.words import WORDS, in_words, role_name, setting
from cyclobench.web.work import Work


def reading(work: Work) -> dict[str, Any]:
    """The columns, the log and the points, or else the questions."""
    setup, done = work.setup, read(work.kind, work.setup)
    logs, shown = _logs(work, done)
    view: dict[str, Any] = {"kind": work.kind, "logs": [*map(str, logs)], "shown": shown}
    view |= {"metered": METERED, "several": SEVERAL, "questions": []}
    if isinstance(done.error, Refusal):
        asked = done.error.first
        view["questions"] = [*map(_question, asked.questions)]
        view |= {"problem": "", "remark": in_words(asked.remark)}
    elif done.error:
        view["problem"] = in_words(str(done.error))
    elif work.kind == "efficiency":
        view |= results.points_view(done.outcome)
        said = done.outcome.attrs
        view["notes"] = [in_words(note) for note in said["notes"] if note not in said["warnings"]]
        view["findings"] = results.findings_view(from_data(said))
        view["simulated"] = done.outcome["simulated"].any()
    else:
        notes = [note for note in done.outcome.notes if note not in done.outcome.warnings]
        view |= {"notes": [*map(in_words, notes)], "simulated": done.outcome.simulated}
    if not shown:
        return view
    try:
        view["sheets"], roles = sheets.sheet_names(shown), done.columns.get(str(shown), [])
        view["sheet"] = sheets.columns_view(shown, setup.mapping, roles, stamps(setup))
    except ValueError:  # the reading says why
        return view
    own = [point for point in view.get("points", ()) if str(shown) in point["source"].split(" + ")]
    if not own or own[0]["span"]:
        view["log"] = detail(work, None)["log"]
        view["windows"] = [{"span": s, "window": window_text(s)} for s in done.mapping.spans]
    return view


def _logs(work: Work, done: Reading) -> tuple[list[Path], Path | None]:
    """The other loggers' files, and the one to show. A points table of our own has no roles."""
    logs = [file for file in files_of(work.setup) if not is_run_file(file)]
    logs = [file for file in logs if done.error or str(file) in done.columns]
    return logs, next((file for file in logs if str(file) == work.shown), logs[0] if logs else None)


def _question(question: Question) -> dict[str, Any]:
    """Its answer is offered only if that has no blank to fill in."""
    answer = () if Refusal(question).blanks else question.answer
    text, keys = in_words(question.text), dict(question.answer)
    if not question.columns and keys.get("column", "").endswith("=NAME") and "scale" not in keys:
        role = keys["column"].partition("=")[0]
        either = ", or the output speed" if role == "speed_in" else ""
        text = f"Which column is the {role_name(role)}{either}? Choose its role below."
    return {
        "text": text,
        "source": question.source,
        "columns": question.columns,
        "answer": answer,
        "label": ", ".join(setting(*option) for option in answer),
    }


def detail(work: Work, span: list[float] | None) -> dict[str, Any]:
    done = read(work.kind, work.setup)
    logs, shown = _logs(work, done)
    if not shown:
        return {"log": None}
    paths = logs if done.mapping.join else [shown]
    # With the roles that this kind of test found.
    columns = [done.columns[str(path)] for path in paths if str(path) in done.columns]
    mapping = mapping_text(done.mapping.model_copy(update={"window": [], "leave_out": []}), columns)
    return {"log": sheets.log_view(paths, mapping, stamps(work.setup), span)}


def result(work: Work) -> dict[str, Any]:
    analysis = analyse(work.kind, work.setup)
    view = results.fit_view if work.kind == "efficiency" else results.precision_view
    mapping = mapping_text(analysis.reading.mapping, [*analysis.reading.columns.values()])
    return view(analysis.result) | {
        "kind": work.kind,
        "findings": results.findings_view(analysis.result.findings),
        "outputs": [[key, output.stem, output.command] for key, output in outputs(work).items()],
        "mapping": mapping,
    }


def download(work: Work, name: str) -> dict[str, Any]:
    for key, output in outputs(work, checksums=True).items() if work.setup.sources else ():
        if name in [f"{output.stem}.{ending}" for ending in WORDS["outputs"][key]["formats"]]:
            with tempfile.TemporaryDirectory() as folder:
                output.write(path := Path(folder, name))
                return {"content": path.read_bytes()}
    raise InputError(f"There is no {name} to download. Reload the page.")
