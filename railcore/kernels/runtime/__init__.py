"""What every kernel builds on: the decorators, compiler and cache, vector lanes, random numbers and sorted lists."""
