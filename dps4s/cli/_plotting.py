"""Drawing to a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dps4s._errors import InputError
from dps4s._process.extras import import_extra
from dps4s.cli._output import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def drawing(path: Path, size: tuple[float, float] = (7, 4.5)) -> Iterator["Figure"]:
    """A figure that is saved to `path` when the block ends. A bad path is refused at its start."""
    figure: Figure = import_extra("matplotlib.figure", extra="plot").Figure(
        figsize=size, layout="constrained"
    )
    if path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"--plot needs a file that ends in .png, .svg, .pdf or .jpg, not {path}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    yield figure
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    note(f"wrote {path}")
