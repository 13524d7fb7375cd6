"""`dps4s calc`: the accountant, with one subcommand for each question."""

import typer

from dps4s.cli._commands.calc import _composition, _conversions, _noise, _sampling

command = typer.Typer(help="Price a release, or find its noise. Reads no data.")

for _topic in (_sampling, _noise, _conversions, _composition):
    for _question in _topic.QUESTIONS:
        command.command()(_question)
