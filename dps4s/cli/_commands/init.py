"""`dps4s init`: draft a policy."""

from pathlib import Path
from typing import Annotated

import typer

from dps4s._errors import InputError
from dps4s.cli._output import note


def command(
    source: Annotated[
        str,
        typer.Argument(
            help="A folder of CSV or Parquet files, a DuckDB or SQLite file, or a PostgreSQL URL."
        ),
    ],
    private: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE", help="A table in which each row is a user. Repeatable."),
    ] = None,
    users: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE.COLUMN", help="A column of user ids, if no table lists them. Repeatable."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to this file, not standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the output file.")] = False,
) -> None:
    """Draft a commented policy from a source's keys, names and contents. Not private."""
    from dps4s._process.live_files import refuse_database
    from dps4s.queries.curation._draft import draft_policy

    if output and output.exists() and not force:
        raise InputError(f"{output} exists: choose another name, or pass --force")
    if output and not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if output:
        refuse_database(output, "a policy to overwrite")
    draft = draft_policy(
        source, private=private or (), users=users or (), folder=output.parent if output else None
    )
    if output is None:
        print(draft.text, end="")
    else:
        try:
            output.write_text(draft.text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from None
        note(f"wrote {output}")
    note("This is not private: the guesses come from the data. Review each one marked GUESS.")
    if draft.doubtful:
        note(
            f"These may have an owner that is not declared; see TO DO: {', '.join(draft.doubtful)}."
        )
    if draft.public:
        note(f"Guessed to be public, and so not protected: {', '.join(draft.public)}.")
