"""Clear a timetable's conflicts with small shifts."""

from railcore.operations.repair.clearing import repair_workspace, repaired
from railcore.operations.repair.dwells import repaired_for_passengers
from railcore.operations.repair.fewer_trains import with_fewer_changes

__all__ = ["repair_workspace", "repaired", "repaired_for_passengers", "with_fewer_changes"]
