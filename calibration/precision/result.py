"""What the results of the three precision tests share: figures, intervals, a plot and a file."""

import importlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cyclobench import __version__
from cyclobench.calibration.report.formats.figures import is_picture, picture
from cyclobench.data.digits import plus_minus
from cyclobench.data.errors import InputError
from cyclobench.data.findings import Finding, as_data, from_data, ranked, texts
from cyclobench.data.gearbox import parse_gearbox
from cyclobench.data.notebook import Shown, View, new_axes, titled
from cyclobench.data.output import replacing, to_json
from cyclobench.data.text import read_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT, FORMAT_VERSION = "cyclobench-precision", 1
KINDS = {  # each is also its command's name
    "hysteresis": ("hysteresis", "Hysteresis"),
    "transmission-error": ("transmission", "TransmissionError"),
    "breakaway": ("breakaway", "Breakaway"),
}


def half_width(repeats: ArrayLike, *others: float) -> float:
    """Of the 95 % interval of the mean of `repeats`, such as one figure of each cycle.

    `others` are the standard uncertainties that the repeats do not show: a resolution / √12, a
    limit of error / √3. NaN is left out. Each part has its own coverage factor, which holds better
    than Welch and Satterthwaite's formula with two or three repeats. NaN if nothing is known.
    """
    values = np.asarray(repeats, float)
    values = values[np.isfinite(values)]
    parts = [1.96 * u for u in others if math.isfinite(u)]
    if (count := len(values)) > 1:
        parts.append(special.stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count))
    return math.hypot(*parts) or math.nan


class Headline(NamedTuple):
    """A figure for people to read. `key` is for logic: its key in the JSON, if it has one."""

    key: str
    label: str
    value: float
    half_width: float  # of the 95 % interval; NaN if unknown
    unit: str
    condition: str = ""  # the convention or condition of this figure alone, in a few words
    from_current: bool = False

    @property
    def text(self) -> str:
        """Such as "3.2 ± 0.4 arcmin"."""
        mark = " (from current)" if self.from_current else ""
        return f"{plus_minus(self.value, self.half_width)} {self.unit}{mark}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Shown):
    """A precision test's result. Each key of `as_dict()` is also an attribute.

    Attributes
    ----------
    figures : sequence of Headline
        The main figures, each with `label`, `value`, the 95 % `half_width` and `unit`.
    conditions : sequence of str
        How the test was made and read, in short sentences.
    findings : sequence of Finding
        Reasons to doubt it. `warnings` has their texts.
    simulated : bool
        Whether the samples came from the simulator.
    """

    kind: ClassVar[str]
    title: ClassVar[str]

    values: Mapping[str, Any]  # the test's own JSON keys, as plain data
    figures: Sequence[Headline]
    curve: Mapping[str, Any]  # what `draw` needs beyond the values: a few thousand numbers at most
    conditions: Sequence[str] = ()
    findings: Sequence[Finding] = ()
    simulated: bool = False
    ratio: float | None = None
    gearbox: str | None = None  # the text of its file
    inputs: Sequence[Mapping[str, str]] = ()  # each "source" and its "sha256"
    columns: Sequence[Mapping[str, Any]] = ()
    notes: Sequence[str] = ()
    path: Path | None = field(default=None, init=False)  # that it was loaded from

    def __post_init__(self) -> None:
        # As they will be read back, so that a loaded result behaves as a new one.
        for name in ("values", "curve"):
            object.__setattr__(self, name, json.loads(to_json(getattr(self, name))))
        object.__setattr__(self, "findings", ranked(self.findings))

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("values", ()):
            raise AttributeError(f"{type(self).__name__} has no {name!r}; see its as_dict()")
        return self.values[name]

    @property
    def warnings(self) -> list[str]:
        """The findings' texts."""
        return texts(self.findings)

    def draw(self, axes: "Axes") -> None:
        """Without a title or a legend, and legible at 3.5 inches. Labels make the legend."""
        raise NotImplementedError

    def table(self) -> dict[str, list[str]]:
        """The cells under each heading of a table of cycles, orders or starts."""
        return {}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the test's curve, with its figures marked.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Default: a new figure's.
        """
        axes = ax or new_axes()
        self.draw(axes)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3)
        return titled(axes, self.title, self.simulated)

    def as_dict(self) -> dict[str, Any]:
        """The result as plain data, which is what its command prints with `--json`."""
        shared = ("conditions", "simulated", "ratio", "gearbox", "inputs", "columns", "notes")
        content = {"kind": self.kind, **self.values, **as_data(self.findings)}
        content["figures"] = [figure._asdict() for figure in self.figures]
        return dict(json.loads(to_json(content | {key: getattr(self, key) for key in shared})))

    def save(self, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
        """Writes the result for `datasheet`, or its picture.

        Parameters
        ----------
        path : str or Path
            A .json, .png, .svg or .pdf file. It replaces no input, and no JSON of another kind.
        inputs : iterable of str or Path
            Further files that must not be replaced.
        """
        path, inputs = Path(path), [*inputs, *(file["source"] for file in self.inputs)]
        check_output(path)
        if is_picture(path):
            with picture(path, inputs, figsize=(7, 4.6), dpi=150, layout="constrained") as figure:
                self.plot(figure.add_subplot())
            return
        content = {"format": FORMAT, "format_version": FORMAT_VERSION}
        content |= {"software": f"cyclobench {__version__}", **self.as_dict(), "curve": self.curve}
        with replacing(path, inputs) as temporary:
            if path.exists() and path.stat().st_size and read_json(path).get("kind") != self.kind:
                raise InputError(f"{path} exists and is no {self.kind} result; choose another name")
            temporary.write_text(to_json(content) + "\n", encoding="utf-8")

    def _view(self) -> View:
        lines = [f"{figure.label}: {figure.text}, {figure.condition}" for figure in self.figures]
        heading = "± is the 95 % interval" + (", SIMULATED data" if self.simulated else "")
        return View([heading, *lines], findings=self.findings)


def check_output(path: Path) -> None:
    if path.suffix.lower() != ".json" and not is_picture(path):
        raise InputError(f"{path}: end the name in .json, or in .png, .svg or .pdf for a picture")


def load_result(path: str | Path) -> Result:
    """What `Result.save` wrote, as the class of its kind."""
    from matplotlib.figure import Figure

    content = read_json(path)
    if content.pop("format", None) != FORMAT:
        raise InputError(
            f"{path}: not a whole result file. Write one with -o FILE.json (not --json) of fit, "
            "hysteresis, transmission-error or breakaway"
        )
    if (version := content.pop("format_version", None)) != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r} and this cyclobench reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    try:
        result = _restored(content)
        result.draw(Figure().add_subplot())  # only each kind knows what its curve must hold
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        problem = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: is damaged ({problem}). Write it again from its log") from None
    object.__setattr__(result, "path", Path(path))
    return result


def _restored(content: dict[str, Any]) -> Result:
    def real(value: Any) -> float:
        return math.nan if value is None else float(value)

    module, name = KINDS[content.pop("kind")]
    kind: type[Result] = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    findings = from_data({key: content.pop(key) for key in ("warnings", "findings")})
    ratio, gearbox, _ = content.pop("ratio"), content.pop("gearbox"), content.pop("software")
    figures = [
        Headline(str(key), str(label), real(value), real(half), str(unit), str(said), bool(current))
        for key, label, value, half, unit, said, current in (
            Headline(**row) for row in content.pop("figures")
        )
    ]
    return kind(
        figures=figures,
        curve=content.pop("curve"),
        conditions=list(map(str, content.pop("conditions"))),
        findings=findings,
        simulated=bool(content.pop("simulated")),
        ratio=ratio and float(ratio),
        gearbox=gearbox and parse_gearbox(gearbox, "gearbox").text,
        inputs=[{**file, "source": str(file["source"])} for file in content.pop("inputs")],
        columns=content.pop("columns"),
        notes=content.pop("notes"),
        values=content,
    )
