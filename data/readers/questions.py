"""What only the user can say of a file, asked all at once and with the likeliest answers."""

from collections.abc import Callable, Iterable
from contextvars import Context
from dataclasses import dataclass
from typing import TypeVar

from cyclobench.data.arguments import in_python
from cyclobench.data.errors import InputError
from cyclobench.data.readers.mapping import LogMapping

Option = tuple[str, str]  # a key of the mapping, and what is typed after its flag
Result = TypeVar("Result")

BLANKS = ("NAME", "UNIT", "LENGTH", "FACTOR", "RATIO")  # for values that nothing suggests


@dataclass(frozen=True)
class Question:
    text: str  # what is in doubt, and then the options that would settle it
    answer: tuple[Option, ...] = ()  # the likeliest of those; none if the file must be changed
    columns: tuple[int, ...] = ()  # those that it concerns, from 1
    source: str = ""


class Refusal(InputError):
    """The file cannot be read until these questions are answered."""

    def __init__(self, *questions: Question, remark: str = "") -> None:
        self.questions, self.remark = list(dict.fromkeys(questions)), remark
        lines = [": ".join(filter(None, [asked.source, asked.text])) for asked in self.questions]
        super().__init__("\n".join(filter(None, [*lines, remark])))
        self.options = list(dict.fromkeys(o for asked in questions for o in asked.answer))
        values = {value.rpartition("=")[2] for _, value in self.options}
        self.blanks = [blank for blank in BLANKS if blank in values]
        self.is_answerable = all(asked.answer for asked in questions)
        self.first = self  # without the questions that only its likeliest answers raised

    def advice(self, command: str) -> str:
        """The last lines of the message, which end with a command that has the `options`."""
        lead = "Only you know the answers. These are the likeliest, so check each one"
        if self.blanks:
            lead = f"Put your own values for {', '.join(self.blanks)}, and check any others"
        return f"{lead}:\n  {command}"


def asking_once(read: Callable[[LogMapping], Result], mapping: LogMapping) -> Result:
    """`read(mapping)`. If that refuses, its answers are tried, to find what it would ask next."""
    try:
        return read(mapping)
    except Refusal as error:
        first = refusal = error
    while refusal.is_answerable and not refusal.blanks:
        try:
            # In an empty context, since this is not how the user said to read the file.
            Context().run(read, LogMapping.model_validate(_answered(mapping, refusal.options)))
            break
        except InputError as error:
            asked = error.questions if isinstance(error, Refusal) else []
            if set(asked) <= set(refusal.questions):
                remark = f"{refusal.remark}\nWith the answers below, this remains: {error}".strip()
                refusal = Refusal(*refusal.questions, remark=remark)
                break
            remark = refusal.remark or getattr(error, "remark", "")
            refusal = Refusal(*refusal.questions, *asked, remark=remark)
    if refusal.is_answerable and in_python():
        arguments = f"mapping={_answered(mapping, refusal.options)!r}"
        refusal.args = (f"{refusal}\n{refusal.advice(arguments)}",)
    refusal.first = first
    raise refusal


def _answered(mapping: LogMapping, options: Iterable[Option]) -> dict[str, object]:
    keys = mapping.model_dump(exclude_defaults=True)
    for key, value in options:
        role, _, said = value.partition("=")
        by_role = isinstance(getattr(mapping, key), dict)
        keys[key] = keys.get(key, {}) | {role: said} if by_role else value
    return keys
