"""The page's names for roles and settings, and messages reworded to use them in place of flags."""

import re
import tomllib
from pathlib import Path
from typing import Any

from cyclobench.data.roles import LOG_ROLES
from cyclobench.models.laws import LAWS
from cyclobench.models.losses import LOSS_MODELS

WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_FIELDS: dict[str, str] = WORDS["fields"]
_BLANK = r"N\b|[A-Z]{4,}"
_VALUE = rf"""\w+=\S*[\w%]|"[^"]*"|-?\d(?:\S*\w)?|{_BLANK}"""
_VALUE += r"|(?:(?<=law )|(?<=model )|(?<=direction )|(?<=decimal )|(?<=locked ))[\w-]+"
_PIECES = re.compile(
    r"(?<!\w)'[^'\n]*'"
    rf"|(?P<verb>\b[Aa]dd )?(?<![\w-])--(?P<flag>[a-z][a-z-]+)(?: (?P<value>{_VALUE}))?"
    r"(?P<more>(?= --))?"
    r"|(?<![\w/\\.-])(?P<role>[a-z]+_(?:in|out|loss))(?:=|\b(?![.-]\w))"
)


def role_name(role: str) -> str:
    return str(WORDS["roles"].get(role, role))


def menus() -> dict[str, Any]:
    roles = {
        role: {"name": role_name(role), "units": WORDS["units"].get(kind, "").split()}
        for role, kind in LOG_ROLES.items()
        if role != "duration"
    }
    return {"roles": roles, "laws": [*LAWS], "models": [*LOSS_MODELS], "outputs": WORDS["outputs"]}


def setting(flag: str, value: str = "") -> str:
    """Where on the page `--flag value` is set."""
    role, is_pair, said = value.rpartition("=")
    said = "" if re.fullmatch(_BLANK, said) else said.strip('"')
    if not is_pair or flag == "fix":
        return f"{_FIELDS[flag]} {value if is_pair else said}".strip()
    if flag != "column":
        return f"the {flag}{f' “{said}”' if said else ''} for the {role_name(role)}"
    if said == "none" or value in _FIELDS:
        return _FIELDS.get(value, f"“not used” as the role of the {role_name(role)}")
    column = f"column {said if said.isdigit() else repr(said)}" if said else "its column"
    return f"the role “{role_name(role)}” on {column}"


def in_words(message: str) -> str:
    """For display only. Quoted headings stay as they are, and so do flags that have no field."""

    def reworded(match: re.Match[str]) -> str:
        if match["role"] in LOG_ROLES:
            return role_name(match["role"]) + (" " if match[0].endswith("=") else "")
        if match["flag"] not in _FIELDS:
            return match[0]
        verb = {"Add ": "Set ", "add ": "set "}.get(match["verb"], "")
        joint = "" if match["more"] is None else " and"
        return verb + setting(match["flag"], match["value"] or "") + joint

    return _PIECES.sub(reworded, re.sub(r"(?m)^(column|unit|scale)\.", r"\1 of the ", message))
