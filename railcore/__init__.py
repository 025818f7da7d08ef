"""Rail timetables planned around passengers.

The names in `__all__` are the public interface; every submodule but `railcore.plot` is private.
They load on first use, so that importing railcore costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from railcore.model.display import register_html as _register_html
from railcore.model.version import __version__

if TYPE_CHECKING:
    from railcore.api.assign import assign
    from railcore.api.check import check
    from railcore.api.design import design_service
    from railcore.api.energy import minimize_energy
    from railcore.api.evaluator import Evaluation, Evaluator
    from railcore.api.insert import insert_trains
    from railcore.api.repair import repair
    from railcore.api.static import StaticEquilibrium, static_equilibrium
    from railcore.api.stops import plan_stops
    from railcore.batch.results import BatchResult, load_batch
    from railcore.batch.run import run_batch
    from railcore.io.compare.command import compare
    from railcore.io.counts.estimate import estimate_demand
    from railcore.io.load import load, load_result
    from railcore.io.observed.commands import optimize, simulate
    from railcore.io.publish.export import export_feed
    from railcore.io.save import save
    from railcore.io.scenario.apply import apply_scenario
    from railcore.model.case import Case
    from railcore.model.errors import InfeasibleError, InputError
    from railcore.model.result import Result
    from railcore.model.run import Progress

_HOMES = {
    "BatchResult": "batch.results",
    "Case": "model.case",
    "Evaluation": "api.evaluator",
    "Evaluator": "api.evaluator",
    "InfeasibleError": "model.errors",
    "InputError": "model.errors",
    "Progress": "model.run",
    "Result": "model.result",
    "StaticEquilibrium": "api.static",
    "_survey": "api.import_summary",
    "apply_scenario": "io.scenario.apply",
    "assign": "api.assign",
    "check": "api.check",
    "compare": "io.compare.command",
    "design_service": "api.design",
    "estimate_demand": "io.counts.estimate",
    "export_feed": "io.publish.export",
    "insert_trains": "api.insert",
    "load": "io.load",
    "load_batch": "batch.results",
    "load_result": "io.load",
    "minimize_energy": "api.energy",
    "optimize": "io.observed.commands",
    "plan_stops": "api.stops",
    "repair": "api.repair",
    "run_batch": "batch.run",
    "save": "io.save",
    "simulate": "io.observed.commands",
    "static_equilibrium": "api.static",
}

__all__ = [
    "BatchResult",
    "Case",
    "Evaluation",
    "Evaluator",
    "InfeasibleError",
    "InputError",
    "Progress",
    "Result",
    "StaticEquilibrium",
    "__version__",
    "apply_scenario",
    "assign",
    "check",
    "compare",
    "design_service",
    "estimate_demand",
    "export_feed",
    "insert_trains",
    "load",
    "load_batch",
    "load_result",
    "minimize_energy",
    "optimize",
    "plan_stops",
    "repair",
    "run_batch",
    "save",
    "simulate",
    "static_equilibrium",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("railcore.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'railcore' has no attribute {name!r}")
    return getattr(import_module(f"railcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _summary_html(result: "Result") -> str:
    """The report's code and Jinja2 load when a notebook first shows a result."""
    return import_module("railcore.report.page").summary_html(result)


_register_html(_summary_html)
