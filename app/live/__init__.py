"""The live page of a running campaign."""

import importlib.util

from cyclobench.data.errors import InputError


def require_extra(page: str) -> None:
    if not all(map(importlib.util.find_spec, ("bokeh", "tornado"))):
        raise InputError(f'{page} needs an extra: pip install "cyclobench[live]"')
