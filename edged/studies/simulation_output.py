"""Simulation results as JSON, as a table and as figures."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from edged.errors import InputError, UnavailableError
from edged.studies.reader import cost_text
from edged.studies.simulation import Estimate, Result
from edged.text import table_lines
from edged_drivers.shared.text.durations import format_duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURE_FORMATS = (".png", ".svg", ".pdf")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666", "#000000")
_MARKERS = "osD^vP<X"


def to_json(result: Result) -> str:
    spec, detection, false_alarms = result.spec, result.detection, result.false_alarms
    fields: dict[str, object] = {"method": spec.method, "budget": spec.budget, "shift": result.shift}
    for name, estimate in (
        ("delay", detection.delay),
        ("accuracy", detection.accuracy),
        ("arl0", false_alarms.every),
    ):
        fields[name], fields[f"{name}_se"] = (
            None if math.isnan(part) else round(part, 4) for part in estimate
        )
    fields |= {"runs": detection.runs, "missed": detection.missed}
    fields |= {"false_alarms": false_alarms.alarms, "healthy_cycles": false_alarms.cycles}
    fields |= {"false_alarm_every": spec.false_alarm_every, "threshold": round(result.threshold, 4)}
    if not spec.is_plain:
        fields |= {"budget_as_given": spec.budget_text, "quiet_budget": spec.quiet_text}
    if result.spent:
        fields["spent"] = {unit: round(amount, 6) for unit, amount in result.spent._asdict().items()}
    return json.dumps(fields)


def with_error(estimate: Estimate, places: int) -> str:
    if math.isnan(estimate.value):
        return "-"
    error = "" if math.isnan(estimate.error) else f" ± {estimate.error:.{places}f}"
    return f"{estimate.value:.{places}f}{error}"


def to_table(results: Sequence[Result], cycle: float | None) -> str:
    """`cycle`, in seconds, adds each delay as a time."""
    rows = [
        [
            "method",
            "budget",
            "shift",
            "delay",
            "time",
            "named right",
            "missed",
            "false alarm every",
            "spent a cycle",
        ]
    ]
    for spec, _, shift, detection, false_alarms, spent in results:
        every = with_error(false_alarms.every, 0)
        if every == "-" and false_alarms.cycles:
            every = f"{false_alarms.alarms} in {false_alarms.cycles:,}"
        delay = detection.delay
        rows.append(
            [
                spec.method,
                spec.budget_text,
                f"{shift:g}",
                (">" if detection.missed else "") + with_error(delay, 1),
                format_duration(delay.value * cycle) if cycle and delay.value > 0 else "",
                with_error(detection.accuracy, 3),
                f"{detection.missed}/{detection.runs}",
                every,
                cost_text(spent) if spent and (spent.requests or spec.quiet_budget) else "",
            ]
        )
    return "\n".join(table_lines(rows))


def check_figure_path(path: Path) -> None:
    """Fail before the simulation, not after it."""
    if path.suffix.lower() not in _FIGURE_FORMATS:
        raise InputError(f"--plot: {path} must end in one of {', '.join(_FIGURE_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot: there is no folder {path.parent}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UnavailableError("--plot needs matplotlib; install edged[plot]") from None


def draw(results: Sequence[Result], title: str, path: Path) -> None:
    """Delay and accuracy against shift and against budget, as far as each was varied."""
    from matplotlib.figure import Figure

    shifts = sorted({result.shift for result in results})
    budgets = list(dict.fromkeys(result.spec.budget for result in results))
    shift, budget = min(shifts, key=lambda size: abs(size - 1)), sorted(budgets)[len(budgets) // 2]
    views: list[tuple[str, str, list[Result], Callable[[Result], float]]] = []
    if len(shifts) > 1 or len(budgets) == 1:
        shown = [result for result in results if result.spec.budget == budget]
        views.append(("shift, as a multiple of the mode's", f"budget {budget}", shown, lambda r: r.shift))
    if len(budgets) > 1:
        shown = [result for result in results if result.shift == shift]
        views.append(("budget, in reads a cycle", f"shift {shift:g}", shown, lambda r: r.spec.budget))

    figure = Figure(figsize=(10, 0.9 + 3.4 * len(views)), layout="constrained")
    grid = figure.subplots(len(views), 2, squeeze=False)
    for (delay, accuracy), (label, held, shown, position) in zip(grid, views, strict=True):
        _draw_curves(delay, accuracy, shown, position)
        delay.set(xlabel=label, ylabel="cycles", title=f"Mean delay at {held}")
        accuracy.set(xlabel=label, ylabel="share of runs", title=f"Named right at the alarm, at {held}")
    figure.suptitle(f"{title}; bars are two standard errors", parse_math=False)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False)
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"--plot: {path} cannot be written: {error.strerror}") from error


def _draw_curves(
    delay: "Axes", accuracy: "Axes", results: Sequence[Result], position: Callable[[Result], float]
) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    for index, method in enumerate(dict.fromkeys(result.spec.method for result in results)):
        curve = sorted((result for result in results if result.spec.method == method), key=position)
        for axes, field in ((delay, "delay"), (accuracy, "accuracy")):
            values, errors = zip(*(getattr(result.detection, field) for result in curve), strict=True)
            bars = [2 * error for error in errors]
            marker, colour = _MARKERS[index], _COLOURS[index]
            axes.errorbar(
                [*map(position, curve)], values, bars, marker=marker, color=colour, ms=4, label=method
            )
    ticks = sorted(set(map(position, results)))
    delay.set_yscale("log")
    narrow = delay.get_ylim()[1] < 5 * delay.get_ylim()[0]
    delay.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 6, 8) if narrow else (1, 2, 5)))
    delay.yaxis.set_major_formatter("{x:g}")
    delay.yaxis.set_minor_formatter(NullFormatter())
    accuracy.set_ylim(0, 1.03)
    for axes in (delay, accuracy):
        axes.set_xscale("log" if ticks[-1] >= 4 * ticks[0] > 0 else "linear")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
