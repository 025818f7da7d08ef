"""Saving against time, a panel for each case. Time is on a logarithmic axis."""

import math
from collections.abc import Iterator
from typing import Any

CURVES = "seconds and per cent saved"  # among a row's details
COLOURS = {"the release": "#d55e00", "railcore": "#0072b2"}
COLUMNS, PANEL_WIDTH, PANEL_HEIGHT = 4, 245, 190
LEFT, WIDTH, TOP, HEIGHT = 50, 172, 45, 115
FIRST_POWER, POWERS = -1, 4  # 0.1 s to 1,000 s


def panel(race: dict[str, Any]) -> Iterator[str]:
    """From half the release's saving upwards, which is where the two differ."""
    curves = race[CURVES]
    reached = curves["the release"][-1][1]
    least, most = reached / 2, max(saved for points in curves.values() for _, saved in points)

    def x(time_s: float) -> float:
        return round(LEFT + WIDTH * max(math.log10(max(time_s, 1e-9)) - FIRST_POWER, 0) / POWERS, 1)

    def y(saved: float) -> float:
        return round(TOP + HEIGHT * (most - saved) / (most - least), 1)

    yield f'<text x="{LEFT}" y="{TOP - 10}" font-weight="bold">{race["case"]}</text>'
    for time_s in (10.0**power for power in range(FIRST_POWER, FIRST_POWER + POWERS + 1)):
        yield f'<path d="M{x(time_s)} {TOP}v{HEIGHT}" stroke="#ddd"/>'
        yield f'<text x="{x(time_s)}" y="{TOP + HEIGHT + 14}" text-anchor="middle">{time_s:g} s</text>'
    for saved in (least, reached):
        yield f'<path d="M{LEFT} {y(saved)}h{WIDTH}" stroke="#999" stroke-dasharray="3"/>'
        yield f'<text x="{LEFT - 4}" y="{y(saved) + 4}" text-anchor="end">{saved:.3g} %</text>'
    for name, points in curves.items():
        shown = [(x(time_s), y(saved)) for time_s, saved in points if saved >= least]
        line = " ".join(f"{across},{down}" for across, down in shown)
        yield f'<polyline points="{line}" fill="none" stroke="{COLOURS[name]}" stroke-width="2"/>'
        for across, down in shown if name == "railcore" else ():
            yield f'<circle cx="{across}" cy="{down}" r="3" fill="{COLOURS[name]}"/>'


def savings_plot(races: list[dict[str, Any]]) -> str:
    box = f"0 0 {COLUMNS * PANEL_WIDTH} {math.ceil(len(races) / COLUMNS) * PANEL_HEIGHT}"
    marks = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}" font-family="sans-serif" font-size="11">']
    marks.append('<rect width="100%" height="100%" fill="white"/>')
    for index, (name, colour) in enumerate(COLOURS.items()):
        marks.append(f'<text x="{LEFT + 90 * index}" y="14" fill="{colour}" font-weight="bold">{name}</text>')
    for index, race in enumerate(races):
        line, column = divmod(index, COLUMNS)
        marks += [f'<g transform="translate({column * PANEL_WIDTH} {line * PANEL_HEIGHT})">', *panel(race), "</g>"]
    return "\n".join([*marks, "</svg>\n"])
