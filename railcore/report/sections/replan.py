"""What `repair` decides under works and late trains."""

from collections.abc import Iterator

from railcore.report import style
from railcore.report.blocks import Block, Columns, listing_of
from railcore.report.subject import Subject


def decisions(subject: Subject) -> Iterator[Block]:
    if (table := subject.table("decisions")) is not None:
        columns: Columns = {"time_s": ("Time", style.clock), "message": ("Decision", str)}
        yield from listing_of("For the dispatcher", table, columns, file="decisions")
    if (table := subject.table("buses_needed")) is not None:
        columns = {
            "from": ("From", subject.name),
            "to": ("To", subject.name),
            "start_s": ("Setting out from", style.clock),
            "end_s": ("Until", style.clock),
            "passengers": ("Passengers", ",.0f"),
            "busiest_hour_passengers": ("Most in an hour", ",.0f"),
        }
        yield from listing_of("Passengers who need a bus", table, columns, file="buses_needed")
