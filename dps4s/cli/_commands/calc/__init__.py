"""`dps4s calc`: the accountant, with one subcommand for each question."""

import typer

from dps4s.cli._commands.calc import _guarantees, _noise, _sampling

command = typer.Typer(help="Price a release, or find its noise. Reads no data.")

for _question in (*_sampling.QUESTIONS, *_noise.QUESTIONS, *_guarantees.QUESTIONS):
    command.command()(_question)
