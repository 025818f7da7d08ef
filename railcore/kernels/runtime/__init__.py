"""What every kernel builds on: the decorators, the cache, vector lanes, random numbers and sorted lists."""
