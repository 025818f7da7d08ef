"""What every kernel builds on: the decorators, the compiler, the cache, vector lanes, random numbers and sorted lists."""
