"""Each result as a Matplotlib plot."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import singledispatch
from typing import Any

from hushtally_shared.admin import Stats
from hushtally_shared.display.layouts import count, estimate_title, sides, split_by_noise, verdict
from hushtally_shared.display.markup import plain_text
from hushtally_shared.display.optional import require
from hushtally_shared.display.records import mechanism_name
from hushtally_shared.results import Estimate, Plan, TestResult

# Matplotlib would read a label such as "$5 to $10" as a formula.
_AS_TEXT = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 40
_NOISE_COLOR = "0.55"


def plot(result: object, ax: Any, top: int) -> Any:
    if top < 1:
        raise ValueError(f"top must be 1 or more, not {top}")
    return _draw(result, ax, top)


@singledispatch
def _draw(result: object, ax: Any, top: int) -> Any:
    raise TypeError(f"{type(result).__name__} has no plot")


@_draw.register
def _estimate(estimate: Estimate, ax: Any, top: int) -> Any:
    cells, folded = split_by_noise(estimate)
    notes = [f"{count(len(folded), 'cell')} cannot be told from zero."] * bool(folded)
    if len(cells) > top:
        notes.insert(0, f"The {top:,} largest of {len(cells):,} cells.")
        cells = sorted(cells, key=lambda cell: -cell.estimate)[:top]
    notes += [f"Warning: {text}" for text in estimate.warnings]
    labels = [_joined(cell.value[name] for name in estimate.features) for cell in cells]
    ax = _rows(ax, labels, estimate_title(estimate), "share of users, with its 95% interval", notes)
    ax.set_ylabel(_joined(estimate.features), **_AS_TEXT)

    noisy = [cell.above_noise is False for cell in cells]
    colors = [_NOISE_COLOR if is_noisy else "C0" for is_noisy in noisy]
    places = range(len(cells))
    ax.hlines(places, [c.low for c in cells], [c.high for c in cells], colors=colors, linewidth=2)
    faces = ["white" if is_noisy else "C0" for is_noisy in noisy]
    shares = [cell.estimate for cell in cells]
    ax.scatter(shares, places, facecolors=faces, edgecolors=colors, zorder=3)
    if any(noisy):
        hollow = ax.plot([], [], "o-", color=_NOISE_COLOR, markerfacecolor="white")
        _legend(ax, hollow, ["within the noise"])
    if not cells:
        ax.set_xlim(0, 1)
    _as_shares(ax)
    return ax


@_draw.register
def _test(result: TestResult, ax: Any, top: int) -> Any:
    drivers = result.drivers[:top]
    notes = [f"Warning: {text}" for text in result.warnings]
    labels = [_joined(driver.value.values()) for driver in drivers]
    if not drivers:
        ax = _rows(ax, [], verdict(result), "", [result.summary, *notes])
        ax.set_xticks([])
        ax.set_frame_on(False)
        return ax
    ax = _rows(ax, labels, verdict(result), "share of users, in the cells that depart most", notes)
    ax.set_ylabel(_joined(drivers[0].value), **_AS_TEXT)
    places = range(len(drivers))
    observed, expected = [d.observed for d in drivers], [d.expected for d in drivers]
    ax.hlines(places, observed, expected, colors=_NOISE_COLOR, linestyles="dotted")
    points = [
        ax.scatter(observed, places, color="C0", zorder=3),
        ax.scatter(expected, places, color="C1", marker="D", zorder=3),
    ]
    _legend(ax, points, sides(result))
    _as_shares(ax)
    return ax


@_draw.register
def _plan(plan: Plan, ax: Any, top: int) -> Any:
    options = plan.options[:top]
    # A plan for a given number of users differs only in what those users can show.
    by_users = len({option.reports for option in options}) > 1 or len(options) == 1
    if by_users:
        what, values = "users", [float(option.reports) for option in options]
    elif all(option.margin for option in options):
        what, values = "margin", [option.margin or 0 for option in options]
    else:
        what, values = "distance", [option.distance for option in options]
    names = [mechanism_name(option.mechanism) for option in options]
    ax = _rows(ax, names, f"Plan: {plan.goal}", what, [plan.summary])
    bars = ax.barh(range(len(options)), values, height=0.6)
    ax.bar_label(bars, fmt="{:,.0f}" if by_users else "{:.2%}", padding=3)
    ax.margins(x=0.15)
    if not by_users:
        _as_shares(ax)
    return ax


@_draw.register
def _stats(stats: Stats, ax: Any, top: int) -> Any:
    ax = ax or _new_axes(height=3.5)
    totals: Counter[str | None] = Counter()
    for day in stats.days:
        totals[day.group] += day.reports
    groups = [group for group, _ in totals.most_common(top)]
    layers = [[day for day in stats.days if day.group == group] for group in groups]
    names = [_joined([group or "no group"]) for group in groups]
    if rest := [day for day in stats.days if day.group not in groups]:
        layers.append(rest)
        names.append(count(len(totals) - len(groups), "other group"))

    stacked: Counter[Any] = Counter()
    bars = []
    for layer in layers:
        bottoms = []
        for day in layer:
            bottoms.append(stacked[day.day])
            stacked[day.day] += day.reports
        bars.append(ax.bar([d.day for d in layer], [d.reports for d in layer], bottom=bottoms))
    if any(totals):
        _legend(ax, bars, names)
    if stacked:
        dates = require("matplotlib.dates", "plot()")
        # With three days on each side, the ticks never fall between days.
        ax.set_xlim(dates.date2num(min(stacked)) - 3, dates.date2num(max(stacked)) + 3)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(title=count(stats.reports, "report"), xlabel="UTC day", ylabel="reports")
    return ax


def _new_axes(height: float) -> Any:
    pyplot = require("matplotlib.pyplot", "plot()")
    return pyplot.subplots(figsize=(8, height), layout="constrained")[1]


def _rows(ax: Any, labels: Sequence[str], title: str, axis: str, notes: list[str]) -> Any:
    """Axes with a row for each label, from the top down, and the notes below them."""
    lines = [plain_text(line) for note in notes for line in textwrap.wrap(note, 70)]
    ax = ax or _new_axes(height=1.5 + 0.28 * len(labels) + 0.18 * len(lines))
    ax.set_yticks(range(len(labels)), labels, **_AS_TEXT)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.set_title(title, **_AS_TEXT)
    ax.set_xlabel("\n".join([axis, *[""] * bool(lines), *lines]), **_AS_TEXT)
    ax.grid(axis="x", alpha=0.3)
    ax.set_axisbelow(True)
    return ax


def _as_shares(ax: Any) -> None:
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.xaxis.set_major_formatter(require("matplotlib.ticker", "plot()").PercentFormatter(1))


def _legend(ax: Any, handles: Sequence[Any], names: Sequence[str]) -> None:
    # The names are set afterwards, since a legend leaves out one that starts with an underscore.
    legend = ax.legend(handles, ["-"] * len(names), loc="upper left", bbox_to_anchor=(1, 1))
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **_AS_TEXT)


def _joined(labels: Iterable[str]) -> str:
    short = (x if len(x) <= _LONGEST_LABEL else x[: _LONGEST_LABEL - 1] + "…" for x in labels)
    return plain_text(" · ".join(short))
