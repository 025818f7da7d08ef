"""The kernels of `optimize`'s default search: make a move, price what it changes, keep it or take it back."""
