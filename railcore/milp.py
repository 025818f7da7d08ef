"""The only door to HiGHS: linear and integer programs, built a block of NumPy arrays at a time, and minimised.

    model = Model()
    take = model.variables(len(value), upper=1, cost=-value, integer=True)  # column numbers, in any shape
    model.constrain((1, take[:-1]), (1, take[1:]), upper=1)  # a row for each element
    model.put(model.rows(upper=limit), take, weight)  # one row that sums, by broadcasting
    solution = model.solve(run, stage="packing")
    solution[take], solution.objective, solution.bound

HiGHS can go many seconds without looking for an interruption, and sizes its scheduler once for each thread that calls
it. So each solve has a thread of its own, while the caller's thread watches the run and reports.

HiGHS takes a value within a millionth of a whole number for that number. Times a large coefficient, the difference can
decide a row. So every solution is rounded and its rows are checked again.
"""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from railcore.model.arrays import Flags, Floats, Longs
from railcore.model.run import Run

NONE = -1  # in place of a row or a column: that entry is left out
POLL_S = 0.05
GRACE_S = 0.3  # how long HiGHS has to answer a stop, before its last solution is taken without it
ROW_TOLERANCE = 1e-6  # by which rounding may break a row. HiGHS allows itself as much
FEASIBLE_SOLUTION = 2  # HiGHS's number for that status

Status = Literal["optimal", "infeasible", "unbounded", "stopped"]
STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    **dict.fromkeys(
        ("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kObjectiveTarget", "kInterrupt", "kHighsInterrupt"),
        "stopped",
    ),
}


class SolverError(RuntimeError):
    """HiGHS refused a call or failed. That is a fault in railcore or in HiGHS, not in the case."""


@dataclass(frozen=True, slots=True)
class Solution:
    """How a solve ended. One that was "stopped", by a limit or by the run, may or may not have values."""

    status: Status
    values: Floats | None = None  # [column]; those of integer columns are rounded
    objective: float = math.inf
    bound: float = -math.inf  # proven: no solution costs less. Infinite if there is none at all
    duals: Floats | None = None  # [row], of a linear program solved to its optimum
    iterations: int = 0  # of the simplex method: a measure of the work done that is the same every time

    @property
    def found(self) -> bool:
        return self.values is not None

    def __getitem__(self, columns: ArrayLike) -> Floats:
        """The values of these columns, in their shape, with 0 for NONE."""
        if self.values is None:
            raise SolverError(f"The solve ended {self.status}, with no solution to read.")
        return np.append(self.values, 0.0)[np.asarray(columns)]


@dataclass(frozen=True, slots=True)
class Program:
    """Minimise cost·x + offset, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    matrix: Any  # a SciPy CSC array
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    row_lower: Floats
    row_upper: Floats
    offset: float

    def rounded(self, values: Floats) -> Floats:
        return np.where(self.integer, np.round(values), values) + 0.0  # no negative zeros

    def misleading_column(self, values: Floats) -> int | None:
        """The integer column whose rounding breaks a row most; None if the rounded values keep the rows as well."""
        rounded = self.rounded(values)
        broken = self._excess(rounded) > self._excess(values) + ROW_TOLERANCE
        if not broken.any():
            return None
        weight_in_broken_rows = broken @ abs(self.matrix)
        return int(np.argmax(weight_in_broken_rows * np.abs(rounded - values)))

    def halves(self, column: int, value: float) -> list["Program"]:
        """Two programs that share out the whole values of a column, so that neither allows one just beside `value`."""
        last = min(max(math.floor(value), self.lower[column]), self.upper[column] - 1)  # of the first half
        upper = self.upper.copy()
        upper[column] = last
        lower = self.lower.copy()
        lower[column] = last + 1
        return [replace(self, upper=upper), replace(self, lower=lower)]

    def _excess(self, values: Floats) -> Floats:
        """[row] How far it lies outside its limits."""
        activity = self.matrix @ values
        return np.maximum(np.maximum(self.row_lower - activity, activity - self.row_upper), 0)


class Model:
    """A program under construction. Columns and rows are known by their numbers, which come in arrays of any shape."""

    def __init__(self) -> None:
        self.offset = 0.0  # a constant in the objective
        self.column_count = 0
        self.row_count = 0
        self._columns: list[list[Any]] = []
        self._rows: list[list[Any]] = []
        self._entries: list[list[Any]] = []

    def variables(
        self,
        shape: int | tuple[int, ...] = (),
        *,
        lower: ArrayLike = 0,
        upper: ArrayLike = math.inf,
        cost: ArrayLike = 0,
        integer: ArrayLike = False,
    ) -> Longs:
        """New columns. The shape and the other arguments broadcast together."""
        columns, block = _numbered(self.column_count, shape, cost, lower, upper, integer)
        self.column_count += columns.size
        self._columns.append(block)
        return columns

    def rows(
        self, shape: int | tuple[int, ...] = (), *, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> Longs:
        """New rows, empty until `put` fills them. The shape and the limits broadcast together."""
        rows, block = _numbered(self.row_count, shape, lower, upper)
        self.row_count += rows.size
        self._rows.append(block)
        return rows

    def put(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1) -> None:
        """Add coefficient * column to each row. The three broadcast together, and entries in one place add up."""
        row, column, coefficient = (part.ravel() for part in np.broadcast_arrays(rows, columns, coefficients))
        kept = (row != NONE) & (column != NONE) & (coefficient != 0)
        self._entries.append([row[kept], column[kept], coefficient[kept]])

    def constrain(
        self, *terms: tuple[ArrayLike, ArrayLike], lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> Longs:
        """Rows lower ≤ Σ coefficients * columns ≤ upper, one for each element of the terms broadcast together."""
        shape = np.broadcast_shapes(*(np.shape(part) for term in terms for part in term))
        rows = self.rows(shape, lower=lower, upper=upper)
        for coefficients, columns in terms:
            self.put(rows, columns, coefficients)
        return rows

    def program(self, *, relaxed: bool = False) -> Program:
        from scipy.sparse import csc_array

        cost, lower, upper, integer = _joined(self._columns, float, float, float, bool)
        row_lower, row_upper = _joined(self._rows, float, float)
        row, column, coefficient = _joined(self._entries, np.int32, np.int32, float)
        factors = np.concatenate([cost, coefficient])
        limits = np.concatenate([lower, upper, row_lower, row_upper])
        if not np.isfinite(factors).all() or np.isnan(limits).any():
            raise SolverError("The program has a cost, a coefficient or a limit that is not a number.")
        matrix = csc_array((coefficient, (row, column)), shape=(self.row_count, self.column_count))
        matrix.eliminate_zeros()
        return Program(
            matrix=matrix,
            cost=cost,
            lower=lower,
            upper=upper,
            integer=np.zeros_like(integer) if relaxed else integer,
            row_lower=row_lower,
            row_upper=row_upper,
            offset=self.offset,
        )

    def solve(
        self,
        run: Run | None = None,
        *,
        stage: str | None = None,
        watch: Callable[[Solution], object] | None = None,
        start: tuple[ArrayLike, ArrayLike] | None = None,
        relaxed: bool = False,
        gap: float = 0.0,
        time_limit_s: float = math.inf,
        node_limit: int | None = None,
        threads: int = 1,
        options: Mapping[str, bool | int | float | str] | None = None,
    ) -> Solution:
        """Minimise, until the optimum is proven, a limit is reached or the run stops. Any thread may call this.

        stage:      report the objective and the bound to the run under this name, as they change.
        watch:      is shown the solve so far as they change, on the caller's thread; returns True to stop it.
        start:      columns and their values, for all or some of a solution; HiGHS completes it or ignores it.
        relaxed:    let integer columns take any value.
        gap:        the share of the objective by which an "optimal" one may exceed the bound.
        node_limit: a limit in work, which gives the same answer every time, as `time_limit_s` cannot.
        options:    any others of HiGHS, by its names.
        """
        run = run or Run()
        program = self.program(relaxed=relaxed)
        if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
            return Solution("infeasible", bound=math.inf)
        if not self.column_count:
            if (program.row_lower > 0).any() or (program.row_upper < 0).any():
                return Solution("infeasible", bound=math.inf)
            return Solution(
                "optimal", values=np.empty(0), objective=self.offset, bound=self.offset, duals=np.zeros(self.row_count)
            )
        if run.should_stop() or time_limit_s <= 0:
            return Solution("stopped")
        settings: dict[str, Any] = {
            "output_flag": False,
            "threads": threads,
            "random_seed": run.seed % 2**31,
            "time_limit": float(min(time_limit_s, run.remaining_s)),
            "mip_rel_gap": float(gap),
        }
        if node_limit is not None:
            settings["mip_max_nodes"] = int(node_limit)
        settings.update(options or {})

        def tell(solution: Solution) -> object:
            if stage is not None:
                run.report(stage, objective=_if_finite(solution.objective), bound=_if_finite(solution.bound))
            return watch is not None and watch(solution)

        return _Solve(program, settings, start).follow(run, tell, time_limit_s)


class _Solve(threading.Thread):
    """One run of HiGHS. It is no daemon, since Python must not shut down while HiGHS can still call back."""

    def __init__(self, program: Program, settings: Mapping[str, Any], start: tuple[Any, Any] | None) -> None:
        super().__init__(name="railcore-highs", daemon=False)
        self._program = program
        self._settings = settings
        self._start = start
        self._latest = Solution("stopped")
        self._cancelled = False
        self._error: Exception | None = None
        # HiGHS completes a partial start by a search of its own, whose bounds hold only with that start fixed.
        self._bounds_hold = start is None or bool(np.isin(np.flatnonzero(program.integer), start[0]).all())

    def follow(self, run: Run, tell: Callable[[Solution], object], time_limit_s: float) -> Solution:
        """Start the solve, and `tell` of each new solution or bound until it ends or must stop. Returns the last."""
        told = self._latest
        deadline = time.perf_counter() + time_limit_s
        self.start()
        try:
            while self.is_alive() and not run.should_stop() and time.perf_counter() < deadline:
                if self._latest is not told:
                    told = self._latest
                    if tell(told):
                        break
                self.join(POLL_S)
        finally:
            self._cancelled = True
        self.join(GRACE_S)
        if self._error is not None:
            raise self._error
        solution = self._latest
        tell(solution)
        return solution

    def run(self) -> None:
        try:
            self._latest = self._solved(self._program, self._start)
        except Exception as error:
            self._error = error

    def _solved(self, program: Program, start: tuple[Any, Any] | None) -> Solution:
        """A solution that keeps the rows once rounded. If that of HiGHS does not, branch on the column at fault."""
        highs = self._loaded(program, start)
        status, values, bound, duals = self._optimise(highs)
        iterations = max(highs.getInfo().simplex_iteration_count, 0)
        if values is None:
            return Solution(status, bound=bound, iterations=iterations)
        column = program.misleading_column(values)
        if column is None:
            return replace(self._solution(status, values, bound), duals=duals, iterations=iterations)
        if status == "stopped":
            return replace(self._latest, bound=min(bound, self._latest.objective), iterations=iterations)
        if program.lower[column] == program.upper[column]:
            raise SolverError("HiGHS moved a fixed column enough to break a row: the coefficients are too large.")
        self._bounds_hold = False  # from here on, HiGHS's bounds hold only for a part of the program
        halves = [self._solved(half, None) for half in program.halves(column, values[column])]
        best = min(halves, key=lambda half: half.objective)
        bound = max(bound, min(half.bound for half in halves))
        return replace(
            best,
            status="stopped" if any(half.status == "stopped" for half in halves) else best.status,
            bound=min(bound, best.objective),
            iterations=iterations + sum(half.iterations for half in halves),
        )

    def _optimise(self, highs: Any) -> tuple[Status, Floats | None, float, Floats | None]:
        """The status, the values as HiGHS has them, the bound and the duals."""
        _checked(highs.run(), "solve the program")
        if highs.getModelStatus().name == "kUnboundedOrInfeasible":  # presolve cannot tell which
            _checked(highs.setOptionValue("presolve", "off"), "turn presolve off")
            _checked(highs.run(), "solve the program")
        status = STATUSES.get(highs.getModelStatus().name)
        if status is None:
            raise SolverError(f"HiGHS ended with the status {highs.getModelStatus().name}.")
        if status in ("infeasible", "unbounded"):
            return status, None, math.inf if status == "infeasible" else -math.inf, None
        info = highs.getInfo()
        answer = highs.getSolution()
        linear = not self._program.integer.any()
        if not linear:
            bound = info.mip_dual_bound
        else:
            bound = info.objective_function_value if status == "optimal" else -math.inf
        if status == "stopped" and info.primal_solution_status != FEASIBLE_SOLUTION:
            return status, None, bound, None
        duals = np.array(answer.row_dual) if linear and status == "optimal" else None
        return status, np.array(answer.col_value), bound, duals

    def _loaded(self, program: Program, start: tuple[Any, Any] | None) -> Any:
        """A HiGHS that is ready to run."""
        import highspy

        highs = highspy._core._Highs()
        for name, value in self._settings.items():
            _checked(highs.setOptionValue(name, value), f"set {name} to {value!r}")
        _pass_program(highs, program)
        if start is not None:
            _pass_start(highs, program, start)
        kinds = highspy.cb.HighsCallbackType
        self._improving = int(kinds.kCallbackMipImprovingSolution)
        self._searching = int(kinds.kCallbackMipInterrupt)
        _checked(highs.setCallback(self._on_callback, None), "take the callback")
        if program.integer.any():
            wanted = (kinds.kCallbackMipImprovingSolution, kinds.kCallbackMipInterrupt)
        else:
            wanted = (kinds.kCallbackSimplexInterrupt, kinds.kCallbackIpmInterrupt)
        for kind in wanted:
            _checked(highs.startCallback(kind), "start a callback")
        return highs

    def _on_callback(self, kind: Any, message: str, state: Any, reply: Any, unused: Any) -> None:
        """Keep a better solution or bound, and tell HiGHS whether to stop."""
        latest = self._latest
        if kind == self._improving:
            values = np.array(state.mip_solution)
            found = self._solution("stopped", values, latest.bound)
            if found.objective <= latest.objective and self._program.misleading_column(values) is None:
                self._latest = found
            return
        if kind == self._searching and self._bounds_hold and state.mip_dual_bound > latest.bound:
            self._latest = Solution(
                "stopped", values=latest.values, objective=latest.objective, bound=state.mip_dual_bound
            )
        reply.user_interrupt = self._cancelled

    def _solution(self, status: Status, values: Floats, bound: float) -> Solution:
        program = self._program
        values = program.rounded(values)
        objective = math.fsum(program.cost * values) + program.offset
        return Solution(status, values=values, objective=objective, bound=min(bound, objective))


def _pass_program(highs: Any, program: Program) -> None:
    import highspy

    matrix = program.matrix
    rows, columns = matrix.shape
    status = highs.passModel(
        columns,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        float(program.offset),
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    _checked(status, "take the program")


def _pass_start(highs: Any, program: Program, start: tuple[Any, Any]) -> None:
    """A start outside the columns' limits is left out, since HiGHS would fail on it."""
    columns, values = (part.ravel() for part in np.broadcast_arrays(*start))
    given = columns != NONE
    columns = columns[given].astype(np.int32)
    values = values[given].astype(float)
    if ((program.lower[columns] <= values) & (values <= program.upper[columns])).all():
        _checked(highs.setSolution(len(columns), columns, values), "take the starting solution")


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _checked(status: Any, action: str) -> None:
    """HiGHS raises nothing: a misspelt option or a failed solve only returns a status."""
    if status.name == "kError":
        raise SolverError(f"HiGHS could not {action}.")


def _numbered(first: int, shape: int | tuple[int, ...], *fields: ArrayLike) -> tuple[Longs, list[Any]]:
    """Numbers from `first` in the shape that the fields broadcast to, and each field flattened to match."""
    shape = np.broadcast_shapes(shape, *map(np.shape, fields))
    numbers = np.arange(first, first + math.prod(shape)).reshape(shape)
    return numbers, [np.broadcast_to(field, shape).flatten() for field in fields]


def _joined(blocks: list[list[Any]], *dtypes: type) -> list[Any]:
    """Each field of the blocks, end to end, in its dtype."""
    return [
        np.concatenate([np.empty(0, dtype), *(block[field].astype(dtype) for block in blocks)])
        for field, dtype in enumerate(dtypes)
    ]
