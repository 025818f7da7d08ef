"""The one reader that every table goes through, and its writer."""
