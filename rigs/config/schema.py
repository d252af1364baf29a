"""JSON Schemas of the settings files as users write them, so that editors complete and check keys.

pydantic's own schemas describe the parsed values, in a newer draft. Taplo promises draft 4 and
Tombi reads draft 7, so these use only keywords that mean the same in both.
"""

import ast
import functools
import inspect
import itertools
import json
import re
import sys
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

from cyclobench.daq import registry
from cyclobench.daq.drivers.described import Description
from cyclobench.data.gearbox import Gearbox
from cyclobench.data.units import Kind, conversion, usual_unit
from cyclobench.models.geometry import Geometry
from cyclobench.rigs.config.rig_file import DeviceTable

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number"}
_BOUNDS = {"ge": "minimum", "gt": "minimum", "le": "maximum", "lt": "maximum"}
_QUANTITY = r"^\s*[-+−]?[0-9.,]+([eE][-+]?[0-9]+)?(\s+\S|[^0-9.,eE\s])"  # a number, then a unit


@functools.cache
def schema_text(model: Any) -> str:
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", **_table(model)}
    return json.dumps(schema, indent=1) + "\n"


def _table(model: type[BaseModel]) -> Schema:
    fields = {field.alias or name: (name, field) for name, field in model.model_fields.items()}
    said = descriptions(model)
    table = {
        "type": "object",
        "properties": {key: _key(field, said.get(name)) for key, (name, field) in fields.items()},
        "additionalProperties": model.model_config.get("extra") == "allow",
    }
    required = [key for key, (_, field) in fields.items() if field.is_required()]
    required = ["map"] if "map" in required else required  # a map may have defaults for the rest
    return table | {"required": required} if required else table


def _device(driver: str) -> Schema:
    try:
        table = _table(registry.driver(driver).Settings)
    except Exception:  # a broken driver of someone else's must not stop `init`
        table = _table(DeviceTable)
    choice = _table(DeviceTable)["properties"]["driver"] | {"enum": [driver]}
    return table | {
        "title": driver,
        "properties": table["properties"] | {"driver": choice},
        "required": ["driver", *(key for key in table.get("required", ()) if key != "driver")],
    }


def _key(field: FieldInfo, description: str | None) -> Schema:
    schema, default = _value(field.annotation, field.metadata), field.default
    kind: Kind | None = schema.get("x-kind")
    if kind and isinstance(default, float):
        factor, offset = conversion(usual_unit(kind), kind)
        schema["default"] = f"{(default - offset) / factor:g} {usual_unit(kind)}"
    elif isinstance(default, str | int | float):
        schema["default"] = default
    if text := " ".join(filter(None, [description, schema.get("description")])):
        schema["description"] = text
    return schema | field.json_schema_extra if isinstance(field.json_schema_extra, dict) else schema


def _value(annotation: Any, marks: Iterable[Any] = ()) -> Schema:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        nested = (mark.metadata if isinstance(mark, FieldInfo) else [mark] for mark in inner[1:])
        return _value(inner[0], [*marks, *itertools.chain(*nested)])
    if origin in (Union, types.UnionType):
        options = [_value(option, marks) for option in inner if option is not types.NoneType]
        return {"anyOf": options} if options[1:] else options[0]
    if origin is Literal:
        return {"type": _TYPES.get(type(inner[0]), "string"), "enum": list(inner)}
    if origin is dict:
        return {"type": "object", "additionalProperties": _value(inner[1])}
    if origin is tuple and ... not in inner:
        items = [_value(item) for item in inner]
        return {"type": "array", "items": items, "minItems": len(items), "maxItems": len(items)}
    if origin in (list, tuple):
        return {"type": "array", "items": _value(inner[0])}
    if annotation is DeviceTable:
        choices = [_device(driver) for driver in registry.drivers()]
        return {"type": "object", "oneOf": choices, "additionalProperties": True}  # for Tombi
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {"type": "string"} if issubclass(annotation, Description) else _table(annotation)
    return _scalar(annotation, list(marks))


def _scalar(annotation: Any, marks: list[Any]) -> Schema:
    parsers = [mark.func for mark in marks if isinstance(mark, BeforeValidator)]
    for parser in parsers:
        if kind := getattr(parser, "keywords", {}).get("kind"):
            example = f'Text with a unit, as in "1 {usual_unit(kind)}".'
            return {"type": "string", "pattern": _QUANTITY, "description": example, "x-kind": kind}
    if parsers or annotation not in _TYPES:
        return {"type": "string"} if annotation in (str, Path) else {}
    bounds = {
        keyword: getattr(mark, name)
        for mark in marks
        for name, keyword in _BOUNDS.items()
        if hasattr(mark, name)
    }
    return {"type": _TYPES[annotation], **bounds}


def descriptions(model: type) -> dict[str, str]:
    """Of each field: the string below it, or for a gearbox's dimension its entry in Geometry."""
    said: dict[str, str] = {}
    if issubclass(model, Gearbox):
        for names, text in re.findall(r"(.+) : .*\n +(.+)", inspect.getdoc(Geometry) or ""):
            said |= dict.fromkeys(names.split(", "), text)
    for base in reversed(model.__mro__):
        if issubclass(base, BaseModel) and base is not BaseModel:
            said |= _strings_in(base.__module__).get(base.__name__, {})
    return said


@functools.cache
def _strings_in(module: str) -> dict[str, dict[str, str]]:
    try:
        body = ast.parse(inspect.getsource(sys.modules[module])).body
    except (OSError, TypeError, KeyError):  # a driver that is installed without its source
        return {}
    return {
        node.name: {
            ast.unparse(field.target): " ".join(str(after.value.value).split())
            for field, after in itertools.pairwise(node.body)
            if isinstance(field, ast.AnnAssign)
            and isinstance(after, ast.Expr)
            and isinstance(after.value, ast.Constant)
        }
        for node in body
        if isinstance(node, ast.ClassDef)
    }
