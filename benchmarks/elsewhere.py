"""Running a script against other code: a peer, or the first release of this package."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.setting import CACHE, ROOT

PEERS = {"PipelineDP": "pipeline-dp==0.3.1", "SmartNoise SQL": "smartnoise-sql==1.0.10"}
FIRST_RELEASE = "cf7b810"


def ask_peer(peer: str, script: str, request: dict[str, Any], limit: float) -> Any:
    return _ask(_environment(PEERS[peer]), script, {"peer": peer, **request}, limit, {})


def ask_package(folder: Path, script: str, request: dict[str, Any], limit: float) -> Any:
    """With the `dps4s` that lies in `folder`."""
    return _ask(Path(sys.executable), script, request, limit, {"PYTHONPATH": str(folder)})


def first_release() -> Path:
    """A folder with the package as it was released, taken from the repository's history."""
    folder = CACHE / FIRST_RELEASE
    if not folder.is_dir():
        CACHE.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "dps4s"], cwd=ROOT)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extraction_filter = getattr(tarfile, "data_filter", None)
                files.extractall(Path(scratch) / FIRST_RELEASE)
            (Path(scratch) / FIRST_RELEASE).rename(folder)
    return folder


def _ask(
    python: Path, script: str, request: dict[str, Any], limit: float, variables: dict[str, str]
) -> Any:
    # -P keeps the files beside the script from hiding modules of the same name.
    printed = subprocess.check_output(
        [python, "-P", ROOT / "benchmarks" / script],
        input=json.dumps(request).encode(),
        timeout=limit,
        env=os.environ | variables,
    )
    return json.loads(printed)


def _environment(requirement: str) -> Path:
    """The Python of a peer's own environment. Their pins clash with the product's."""
    folder = ROOT / ".peers" / requirement.partition("==")[0]
    python, stamp = folder / "bin" / "python", folder / f"{requirement}.installed"
    if not stamp.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", requirement, "duckdb"], check=True)
        stamp.touch()
    return python
