"""The trains that a file of counts or of delays names."""

from collections import defaultdict

from railcore.io.demand.stations import loosely
from railcore.model.case import Case


class TrainNames:
    """A train that ran goes by its id, or by the number that the public knows it by."""

    def __init__(self, case: Case) -> None:
        ran = case.timetable if case.published is None else case.published
        self.ids: list[str] = ran["train"].unique().to_pylist()
        self._known = set(self.ids)
        self._by_id: dict[str, set[str]] = defaultdict(set)
        self._by_number: dict[str, set[str]] = defaultdict(set)
        for train in self.ids:
            self._by_id[loosely(train)].add(train)
        for trip in [] if case.trips is None else case.trips.select(["short_name", "train"]).to_pylist():
            if trip["short_name"] is not None and trip["train"] in self._known:
                self._by_number[loosely(trip["short_name"])].add(trip["train"])

    def trains(self, word: str) -> set[str]:
        """Those that the word may mean."""
        return {word} & self._known or self._by_id[loosely(word)] or self._by_number[loosely(word)]
