"""One file for each command. Each defines `command`: a function, or a Typer for a group."""
