"""Writing how files were read, as a mapping file."""

import json
from pathlib import Path
from typing import Any

from cyclobench.data.errors import InputError
from cyclobench.data.output import replacing
from cyclobench.data.readers.log import ColumnRole
from cyclobench.data.readers.mapping import LogMapping
from cyclobench.data.roles import is_lubricant


def save_mapping(path: Path, mapping: LogMapping, files: list[list[ColumnRole]]) -> None:
    if not files:
        raise InputError(f"{path} was not written, because no other logger's file was read.")
    text = mapping_text(mapping, files)
    if path.is_file() and path.read_text("utf-8", "replace") != text:
        raise InputError(f"{path} exists, and was not replaced. Delete it, or choose another name.")
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def mapping_text(mapping: LogMapping, files: list[list[ColumnRole]]) -> str:
    """The mapping that was given, with the roles and units that were worked out.

    A unit that a file states is left to the file, so that a change to it is noticed.
    """
    keys = {"format": mapping.format} | mapping.model_dump(exclude_defaults=True)
    # A name is safer than the number that was given, should the logger move its columns.
    given = {
        r: names for r, names in mapping.column.items() if names[1:] or not "".join(names).isdigit()
    }
    keys["column"] = mapping.column | _agreed([*map(_names, files)], mapping.join) | given
    units = [{c.role: c.unit for c in columns if c.unit and _is_used(c)} for columns in files]
    keys["unit"] = _agreed(units, mapping.join) | mapping.unit
    lines = [
        f"{key} = {_toml(value)}" for key, value in keys.items() if not isinstance(value, dict)
    ]
    for key, table in keys.items():
        if table and isinstance(table, dict):
            lines += ["", f"[{key}]", *(f"{role} = {_toml(said)}" for role, said in table.items())]
    return "\n".join(["# How to read one logger's files. Give it with --mapping.", *lines, ""])


def _is_used(column: ColumnRole) -> bool:
    return column.status in ("given", "known", "guessed")


def _names(columns: list[ColumnRole]) -> dict[str, list[str]]:
    """Of several temperatures, the first is the point's own."""
    names: dict[str, list[str]] = {}
    for column in sorted(filter(_is_used, columns), key=lambda c: not is_lubricant(c.name)):
        names.setdefault(column.role, []).append(column.name)
    return {column.role: ["none"] for column in columns if column.reason and column.status} | names


def _agreed(tables: list[dict[str, Any]], joined: bool) -> dict[str, Any]:
    """What holds for every file. Of joined files, only one need have a role."""
    return {
        role: said
        for table in tables
        for role, said in table.items()
        if all(other.get(role, said if joined else None) == said for other in tables)
    }


def _toml(value: object) -> str:
    single = isinstance(value, list) and len(value) == 1
    return json.dumps(value[0] if single and isinstance(value, list) else value, ensure_ascii=False)
