"""The search of `optimize`, and its bound."""
