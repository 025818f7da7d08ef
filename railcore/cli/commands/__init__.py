"""One module a command. Each defines `command`, which `railcore.cli.main` finds by the name of the module."""
