import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from railcore.kernels.runtime.jit import kernel
from railcore.kernels.runtime.sorted_lists import FAR_S, UNLISTED, delist, enlist, rank_from, sorted_lists

ITEMS, LISTS = 9, 3
times = st.none() | st.integers(-5, 5)


@kernel
def _set(lists, item, listed, time_s):
    if listed:
        enlist(lists, item % LISTS, item, time_s)
    else:
        delist(lists, item % LISTS, item)
    return rank_from(lists, item % LISTS, time_s)


@given(st.lists(times, min_size=ITEMS, max_size=ITEMS), st.lists(st.tuples(st.integers(0, ITEMS - 1), times)))
def test_lists_stay_sorted_as_items_move_join_and_leave(time_of, steps):
    list_of = np.array([-1 if time_s is None else item % LISTS for item, time_s in enumerate(time_of)])
    lists = sorted_lists(list_of, np.array([time_s or 0 for time_s in time_of]), LISTS, room=3)
    for item, time_s in steps:
        found = _set(lists, item, time_s is not None, time_s or 0)
        time_of[item] = time_s
        for which in range(LISTS):
            listed = sorted((time_of[n], n) for n in range(which, ITEMS, LISTS) if time_of[n] is not None)
            first = lists.first[which]
            keys = lists.key[first - 1 : lists.end[which] + 1].tolist()
            assert [divmod(key, 2**32) for key in keys] == [(-FAR_S, 0), *listed, (FAR_S, 0)]
            assert [lists.rank[n] - first for _, n in listed] == list(range(len(listed)))
            if which == item % LISTS:
                assert found == first + sum(listed_s < (time_s or 0) for listed_s, _ in listed)
        assert all(lists.rank[n] == UNLISTED for n in range(ITEMS) if time_of[n] is None)
