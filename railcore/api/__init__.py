"""The entry points: call the layers below, check the answer, build the summary."""
