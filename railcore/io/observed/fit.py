"""The setting `delays.observed`, turned into a table and fitted parameters."""

from railcore.model.case import Case, require


def with_observed_delays(case: Case, threads: int | None = None) -> Case:
    """The case with that file read and its delays fitted, if it names one. It then no longer needs the file."""
    if not isinstance(case, Case) or case.parameters.delays.observed is None:
        return case
    # Most cases name none, and need neither the readers nor the kernels.
    from railcore.api.observed import fitted_case
    from railcore.io.observed.read import read_observed
    from railcore.io.tables.sheet import Reading

    if case.published is None:
        require(case, "delays.observed", "timetable")
    reading = Reading(case.parameters.import_)
    table = read_observed(case.parameters.delays.observed, case, reading)
    read = case.replace(observed_delays=table, settings={"delays.observed": None}, notices=reading.notices)
    return fitted_case(read, threads)
