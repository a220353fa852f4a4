"""Find other programs without ever taking one from the working folder, which is not trusted."""

import os
import sys
from pathlib import Path


def find_program(name: str) -> str | None:
    """Return the full path of a program on the PATH, or None if it is not there.

    Use this instead of `shutil.which`. That function can also search the working folder, which may contain
    untrusted programs."""
    extensions = [""]
    if sys.platform == "win32" and not Path(name).suffix:
        extensions = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").split(";")
    for folder in filter(os.path.isabs, os.get_exec_path()):
        for extension in extensions:
            path = Path(folder, name + extension)
            if os.access(path, os.X_OK) and path.is_file():
                return str(path)
    return None


def exclude_working_folder_from_search() -> None:
    """Change the environment so that shells and libraries do not run programs from the working folder.

    `find_program` already skips that folder, but shells and libraries do their own search for programs.
    """
    if sys.platform == "win32":
        os.environ["NODEFAULTCURRENTDIRECTORYINEXEPATH"] = "1"
    if "PATH" in os.environ:
        # Bash expands a leading ~ in an entry, and Windows allows an entry to be quoted.
        absolute_folders = (
            folder
            for folder in os.get_exec_path()
            if folder[:1] == "~" or Path(folder.strip('"')).is_absolute()
        )
        os.environ["PATH"] = os.pathsep.join(absolute_folders) or os.defpath.lstrip(".;")
