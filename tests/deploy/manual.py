"""Running the commands of the manual as they are written."""

import os
import re
import subprocess

from tests.deploy.files import BIN, ROOT


def code_blocks(page, heading):
    """The code blocks between this heading and the next."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    section = text.partition(f"# {heading}\n")[2].partition("\n##")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


def shell(command, folder, env=None, programs=BIN):
    """Run a command with the usual umask, and with no setting of this process but its PATH."""
    path = os.pathsep.join(map(str, (BIN, programs, os.environ["PATH"])))
    return subprocess.run(
        ["sh", "-c", command],
        cwd=folder,
        env={"PATH": path} | (env or {}),
        umask=0o022,
        capture_output=True,
        text=True,
        timeout=120,
    )
