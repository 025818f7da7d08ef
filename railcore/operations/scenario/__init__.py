"""The edits that a scenario makes to a case. Stations and trains come as ids, and times as seconds."""
