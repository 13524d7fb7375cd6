"""What one run of the benchmarks was asked for, and where its inputs are."""

import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).parents[1]
CACHE = ROOT / "benchmarks" / ".cache"

Choice = TypeVar("Choice")


@dataclass(frozen=True)
class Setting:
    """`data` holds the real data sets, and `tpch` a folder for each scale, such as `sf0.4`.

    `workers` is how many processes a part may use if it times nothing.
    """

    quick: bool
    data: Path | None = None
    tpch: Path = CACHE / "tpch"
    workers: int = 1

    def sized(self, *, quick: Choice, full: Choice) -> Choice:
        return quick if self.quick else full

    @property
    def tables(self) -> Path:
        assert self.data is not None
        return self.data / "tables"

    def tpch_folder(self, scale: float) -> Path:
        """TPC-H as Parquet files, which are generated if they are not there."""
        folder = self.tpch / f"sf{scale:g}"
        if not folder.is_dir():
            self.tpch.mkdir(parents=True, exist_ok=True)
            # An interrupted run must not leave a folder that looks whole.
            with tempfile.TemporaryDirectory(dir=self.tpch) as scratch:
                partial = Path(scratch) / folder.name
                generator = Path(sys.executable).with_name("tpchgen-cli")
                subprocess.run(
                    [generator, "parquet", "-s", f"{scale:g}", "--output-dir", partial], check=True
                )
                partial.rename(folder)
        return folder
