"""The least passenger time within a budget of train-km and trainsets, by the intervals of each line."""
