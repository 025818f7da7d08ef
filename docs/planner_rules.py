"""`python -m docs.planner_rules` rewrites the table of rules.md that comes from the planners' declarations."""

import re
from pathlib import Path

from railcore.api import repair_honoured
from railcore.operations import rulebook
from railcore.operations.declaration import Declaration
from railcore.operations.rule import Rule
from railcore.planners.design import honoured as design
from railcore.planners.energy import honoured as energy
from railcore.planners.insert import honoured as insert
from railcore.planners.optimize import honoured as optimize
from railcore.planners.stops import honoured as stops

DECLARATIONS = [module.HONOURED for module in (optimize, repair_honoured, stops, energy, insert, design)]


def table() -> str:
    rows = [["Rule", "Set by", *(f"`{declared.planner}`" for declared in DECLARATIONS)]]
    for rule in rulebook.RULES:
        settings = ", ".join(f"`{setting.removeprefix('rules.')}`" for setting in rule.settings)
        rows.append([rule.name.capitalize(), settings, *(_cell(declared, rule) for declared in DECLARATIONS)])
    head, *body = (f"| {' | '.join(row)} |\n" for row in rows)
    return "".join([head, "|---" * len(rows[0]) + "|\n", *body])


def _cell(declared: Declaration, rule: Rule) -> str:
    usual = "yes" if rule in declared.honours else "refused"
    if rule in declared.yields:
        usual = "yes, or yields"
    kinds = {
        "set aside": declared.sets_aside,
        "if met at the start": declared.cannot_clear,
        "only checked": declared.only_checks,
    }
    for words, limitations in kinds.items():
        for limitation in limitations:
            if rule in limitation.rules:
                return f"{usual}; {limitation.when.words}, {words}" if limitation.when.words else words
    return usual


if __name__ == "__main__":
    page = Path(__file__).with_name("rules.md")
    page.write_text(re.sub(r"\| Rule \| Set by \| `.*\n(\|.*\n)+", lambda _: table(), page.read_text("utf-8")), "utf-8")
