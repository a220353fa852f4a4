"""Find other programs without ever taking one from the working folder, which is not trusted."""

import os
import sys
from pathlib import Path


def find_program(name: str) -> str | None:
    """Return the full path of a program on the PATH. `shutil.which` also searches the working folder."""
    endings = [""]
    if sys.platform == "win32" and not Path(name).suffix:
        endings = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").split(";")
    for folder in filter(os.path.isabs, os.get_exec_path()):
        for ending in endings:
            if os.access(path := Path(folder, name + ending), os.X_OK) and path.is_file():
                return str(path)
    return None


def exclude_working_folder_from_search() -> None:
    """Keep shells and libraries, which look for programs by themselves, out of the working folder too."""
    if sys.platform == "win32":
        os.environ["NODEFAULTCURRENTDIRECTORYINEXEPATH"] = "1"
    if "PATH" in os.environ:
        # Bash expands a leading ~ in an entry, and Windows allows an entry to be quoted.
        kept = (each for each in os.get_exec_path() if each[:1] == "~" or Path(each.strip('"')).is_absolute())
        os.environ["PATH"] = os.pathsep.join(kept) or os.defpath.lstrip(".;")
