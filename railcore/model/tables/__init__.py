"""Every table that a case may hold, by name."""

from railcore.model.tables import feed, metro, operating, railway
from railcore.model.tables.declare import Table

TABLES: dict[str, Table] = {
    table.name: table
    for module in (railway, operating, metro, feed)
    for table in vars(module).values()
    if isinstance(table, Table)
}
