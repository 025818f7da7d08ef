"""The rules that `insert` honours."""

from railcore.operations import rulebook
from railcore.operations.declaration import Declaration

HONOURED = Declaration(
    planner="insert",
    honours=rulebook.COMPILED,
    yields=(rulebook.PUBLISHED_FLEETS,),
)
