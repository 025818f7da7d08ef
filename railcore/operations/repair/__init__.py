"""Clear a timetable's conflicts with small shifts."""

from railcore.operations.repair.clearing import repair_workspace, repaired
from railcore.operations.repair.dwells import repaired_for_passengers

__all__ = ["repair_workspace", "repaired", "repaired_for_passengers"]
