"""The first stage of the search: which parts of trains run. It bans parts, and the circulation rebalances the rest."""

from collections.abc import Iterable, Iterator

import numpy as np

from railcore.model.demand import HOUR_S
from railcore.planners.replan.circulation import Choice, Circulation
from railcore.planners.replan.dispatcher import Blocked, Orders
from railcore.planners.replan.disruption import CLOSED, ONE_LINE
from railcore.planners.replan.judge import Judge, Plan
from railcore.planners.replan.parts import Offers, Part, whole

LOOSE = Choice(4 * HOUR_S, minds_tracks=False)
TIGHT = Choice(300)
OTHERS = (Choice(0), Choice(900, minds_tracks=False), Choice(900), Choice(1800), Choice(HOUR_S))
THINNINGS = (1 / 2, 1 / 4, 1, 1 / 3, 2 / 3)  # the shares of trains that are kept off a single line
WORTH_CUTTING_S = 900  # a train that is less late is not turned short or cancelled for that
RETRIES = 3  # of one choice, each without the part that was blocked
FEWEST_CHOICES = 4
MOST_CHOICES_WITHOUT_A_PLAN = 40
SHARE = 0.6  # of the work or the time
WORK_A_CHOICE, WORK_AN_OFFER = 4e6, 60_000


def choose_parts(judge: Judge) -> None:
    _PartSearch(judge).search()


class _PartSearch:
    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._disruption = judge.disruption
        offers = Offers(judge.disruption, judge.riders.booked.loads)
        self._circulation = Circulation(judge.disruption, judge.trainsets, offers)
        self._choices = 0
        self._tried: set[tuple[Part, ...]] = set()
        self._tried_bans: set[frozenset[Part]] = set()
        self._best_choice = LOOSE

    def search(self) -> None:
        given = self._disruption.given
        if not self._disruption.runs_with(CLOSED).any():
            self._dispatch(tuple(whole(given, train) for train in range(given.trains)))
        first_choices = self._first_choices()
        while self._improves(first_choices):
            pass
        while self._judge.best is not None and self._improves(self._further_bans(self._judge.best)):
            pass

    def _is_over(self) -> bool:
        judge = self._judge
        has_spent = judge.has_spent(SHARE)
        if judge.best is None:  # there is nothing to return, so only the caller can end this early
            return self._choices >= (1 if judge.run.interrupted else MOST_CHOICES_WITHOUT_A_PLAN)
        return has_spent and (self._choices >= FEWEST_CHOICES or judge.run.should_stop())

    def _improves(self, choices: Iterable[Choice]) -> bool:
        """Try them until one gives a better plan."""
        best = self._judge.best
        for choice in choices:
            for _ in range(1 + RETRIES):
                if self._is_over():
                    return False
                blocked = self._try(choice)
                if blocked is None:
                    break
                choice = choice._replace(banned=choice.banned | {blocked})
            if self._judge.best is not best:
                self._best_choice = choice
                return True
        return False

    def _try(self, choice: Choice) -> Part | None:
        """Returns the part to do without, if the dispatcher is blocked."""
        judge, circulation = self._judge, self._circulation
        self._choices += 1
        judge.work += WORK_A_CHOICE + WORK_AN_OFFER * len(circulation.parts)
        parts = circulation.choose(choice) or ()
        blocked = self._dispatch(parts)
        at_fault = [parts[train] for train in blocked.trains if parts[train] in circulation.parts] if blocked else []
        return max(at_fault, key=lambda part: self._disruption.given.departure_s[part.first_row], default=None)

    def _dispatch(self, parts: tuple[Part, ...]) -> Blocked | None:
        if not parts or parts in self._tried:
            return None
        self._tried.add(parts)
        return self._judge.try_plan(self._judge.dispatcher(parts), Orders())

    def _first_choices(self) -> Iterator[Choice]:
        """With each tolerance, and with fewer trains over a single line."""
        yield from (LOOSE, TIGHT)
        disruption = self._disruption
        given = disruption.given
        rows = np.flatnonzero(disruption.runs_with(ONE_LINE) & ~disruption.is_past(given.departure_s))
        rows = rows[np.argsort(given.departure_s[rows], kind="stable")]
        for share in THINNINGS if len(rows) else ():
            banned: set[Part] = set()
            for track in np.unique(given.track[rows]):
                on_track = rows[given.track[rows] == track]
                is_thinned = np.diff(np.floor(share * np.arange(len(on_track) + 1))) > 0
                banned.update(*map(self._parts_with_run, on_track[is_thinned].tolist()))
            yield TIGHT._replace(banned=frozenset(banned))
        for choice in OTHERS:
            yield choice._replace(banned=self._best_choice.banned)

    def _parts_with_run(self, row: int) -> frozenset[Part]:
        return frozenset(part for part in self._circulation.parts if part.first_row <= row < part.last_row)

    def _further_bans(self, plan: Plan) -> Iterator[Choice]:
        """None is tried twice."""
        choice = self._best_choice
        for ban in (*self._against_delays(plan), *self._against_cuts(plan)):
            if ban not in self._tried_bans and not ban <= choice.banned:
                self._tried_bans.add(ban)
                yield choice._replace(banned=choice.banned | ban)

    def _against_delays(self, plan: Plan) -> Iterator[frozenset[Part]]:
        """Run each of the latest trains in some other way, or keep it off the run on which it loses most."""
        cut, schedule = plan.cut, plan.schedule
        late_s = schedule.arrival_s - self._disruption.booked.arrival_s[cut.given_row]
        worst_s = np.maximum.reduceat(np.abs(late_s), schedule.origin_row)
        for train in np.argsort(-worst_s, kind="stable").tolist():
            if worst_s[train] >= WORTH_CUTTING_S or cut.shift_s[train]:
                rows = slice(schedule.origin_row[train] + 1, schedule.final_row[train] + 1)
                lost_s = np.diff(late_s[rows], prepend=0)
                yield frozenset([cut.parts[train]])
                yield self._parts_with_run(int(cut.given_row[rows][lost_s.argmax()]) - 1)

    def _against_cuts(self, plan: Plan) -> Iterator[frozenset[Part]]:
        """Leave a train that is cut only the choice of running whole, if that takes it under an hour longer."""
        booked = self._disruption.booked
        is_cut = ~np.logical_and.reduceat(plan.cut.keeps_run, booked.origin_row)
        for part, arrival_s, _, _ in self._circulation.offers:
            is_near_its_time = arrival_s - booked.arrival_s[part.last_row] <= HOUR_S
            if is_cut[part.train] and part == whole(booked, part.train) and is_near_its_time:
                yield frozenset(other for other in self._circulation.parts if other.train == part.train) - {part}
