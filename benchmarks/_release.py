"""The first release, as a peer. It bears our package's name, so it runs in a process of its own."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from ._harness import run_process

COMMIT = "0e47f4a"


@contextmanager
def unpacked_release():
    """A folder for PYTHONPATH that holds the release, or None if git cannot give it."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        try:
            subprocess.run(
                ["git", "cat-file", "-e", COMMIT],
                cwd=Path(__file__).parent,
                check=True,
                capture_output=True,
            )
        except (OSError, subprocess.CalledProcessError):
            yield None
            return
        run_process("git", "archive", "--prefix=thetafolio/", "--output", archive, COMMIT)
        shutil.unpack_archive(archive, folder)
        yield folder
