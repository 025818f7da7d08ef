"""A whole service, by simulated annealing: how many trains run, and their routes, stops, lengths and times."""
