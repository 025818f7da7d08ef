"""What a command returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import pyarrow as pa

from railcore.model.case import Case
from railcore.model.display import html_of
from railcore.model.errors import listing


class FrozenDict(dict[str, Any]):
    """A dict, so that `json` takes it, that cannot be changed. Dicts within it are frozen too."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        super().__init__({key: FrozenDict(value) if isinstance(value, dict) else value for key, value in items.items()})

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A result is immutable; change a copy, made with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return FrozenDict, (dict(self),)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The planned case, the figures of `summary.json`, and detail tables, which are attributes too (`result.loads`)."""

    case: Case
    summary: Mapping[str, Any]
    tables: Mapping[str, pa.Table] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "summary", FrozenDict(self.summary))
        object.__setattr__(self, "tables", FrozenDict(self.tables))

    @property
    def timetable(self) -> pa.Table:
        return self.case.timetable

    def __getattr__(self, name: str) -> pa.Table:
        tables = vars(self).get("tables", {})  # not there yet while unpickling
        if name not in tables:
            raise AttributeError(f"This result has no {name!r}; its tables are {listing(list(tables), 20)}.")
        return tables[name]

    def __repr__(self) -> str:
        figures = ", ".join(f"{key}={self.summary[key]!r}" for key in ("status", "objective") if key in self.summary)
        return f"<Result of {self.summary['command']}: {figures}; tables: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str | None:
        return html_of(self)
