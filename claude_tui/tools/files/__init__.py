"""The `files` tool, which lets a model read, list and search files, but only inside the chat's folder."""

import asyncio
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from claude_tui.errors import AppError
from claude_tui.json_values import Block, Json
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.tools.files import list_and_search, permissions, read_file
from claude_tui.tools.local_tool import ApprovalWarning, LocalTool, ToolOutput, error_output

_TIMEOUT_SECONDS = 30.0  # A network drive may never answer.
_PYTHON_TYPES = {"string": str, "integer": int, "boolean": bool}


def file_tools(root: Path, allowed_in_ask: Sequence[str] = ()) -> list[LocalTool]:
    """Return the `read_file`, `list_files` and `search_files` tools for the folder `root`.

    Some files need the user's approval: those that may hold secrets, and those listed in an ignore file such
    as .gitignore. The `claude-tui ask` command cannot get approval. It reads such a file only if the path
    matches a gitignore-style pattern in `allowed_in_ask`.

    Avoid editing the tools' names, descriptions or schemas. An edit invalidates the prompt cache and the
    model's saved thinking in every chat that uses the tools.
    """
    path = {"type": "string", "description": "Relative to the working directory."}
    glob = {"type": "string", "description": "Only files whose name or path matches, such as *.py."}
    number = {"type": "integer", "minimum": 1}
    skipped = f"hidden folders, links to folders, {', '.join(list_and_search.GENERATED_FOLDERS)}"
    return [
        _make_tool(
            root,
            allowed_in_ask,
            "read_file",
            "Read a text file, with line numbers, or an image under the user's working directory. "
            "A long file comes in pages, and each says how to get the next.",
            read_file.read,
            required=["path"],
            path=path,
            offset={**number, "description": "The first line to read; the default is 1."},
            limit={**number, "description": f"How many lines to read, at most {read_file.MAX_READ_LINES}."},
            column={**number, "description": "Where to start in the first line, to continue a cut one."},
        ),
        _make_tool(
            root,
            allowed_in_ask,
            "list_files",
            "List a folder under the user's working directory, by default that directory. Folders end in /.",
            list_and_search.list_files,
            required=[],
            path=path,
            recursive={"type": "boolean", "description": f"List subfolders too, but not {skipped}."},
            glob=glob,
        ),
        _make_tool(
            root,
            allowed_in_ask,
            "search_files",
            "Find the lines that hold a literal text (no regular expression) under the user's working "
            f"directory. Unless `path` names them, it skips hidden files, {skipped}.",
            list_and_search.search,
            required=["query"],
            query={"type": "string", "description": "The text to find, within one line."},
            path=path,
            glob=glob,
            case_sensitive={"type": "boolean", "description": "The default is false."},
        ),
    ]


def _make_tool(
    root: Path,
    allowed_in_ask: Sequence[str],
    name: str,
    description: str,
    handler: Callable[..., Block],
    required: list[str],
    **properties: Json,
) -> LocalTool:
    """Wrap the function `handler` as a file tool that the model can call.

    The tool validates its arguments, and runs `handler` in a thread with a time limit. Errors are returned to
    the model as failed results.

    `properties` holds the JSON schema of each argument, and `required` names the mandatory arguments.
    `allowed_in_ask` lists path patterns. The `claude-tui ask` command may read a matching file even if the
    file may hold secrets or is listed in .gitignore.
    """

    async def run(arguments: Json) -> ToolOutput:
        try:
            valid_arguments = _validate_arguments(arguments, properties, required)
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return ToolOutput(
                    [await in_thread(lambda: handler(permissions.resolve_root(root), **valid_arguments))]
                )
        except AppError as error:
            failure = str(error)
        except TimeoutError:
            failure = f"The file system did not answer within {_TIMEOUT_SECONDS:g} s."
        except OSError as error:
            failure = f"Could not read that path: {error.strerror or error}."
        return error_output(failure)

    async def get_warning(arguments: Json) -> ApprovalWarning | None:
        """Return a warning for the user about the `path` argument of a tool call, or None if none is needed.

        A warning is needed in three cases: the path may hold secrets, an ignore file such as .gitignore
        matches the path, or checking the path fails.
        """
        path = str(arguments.get("path") or ".")
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await in_thread(
                    lambda: permissions.approval_warning_for(
                        permissions.resolve_root(root), path, allowed_in_ask
                    )
                )
        except AppError:  # No warning is needed, because the call itself will fail with the same error.
            return None
        except OSError:
            return ApprovalWarning(f"{one_line(path)} could not be checked.")

    schema = {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
    return LocalTool(name, description, schema, run, get_warning)


def _validate_arguments(arguments: Any, properties: dict[str, Json], required: list[str]) -> Json:
    """Check a tool call's arguments, and return those whose value is neither None nor "".

    Raise `AppError` if an argument is unknown or invalid, or if a `required` argument is missing.
    """
    if not isinstance(arguments, dict):
        raise AppError("The arguments must be an object.")
    present = {key: value for key, value in arguments.items() if value not in (None, "")}
    for key, value in present.items():
        if key not in properties:
            raise AppError(f"There is no argument `{one_line(key)}`. Use: {', '.join(properties)}.")
        if type(value) is not _PYTHON_TYPES[properties[key]["type"]]:
            raise AppError(f"`{key}` must be of type {properties[key]['type']}.")
        if type(value) is int and value < 1:
            raise AppError(f"`{key}` must be 1 or more.")
    for key in required:
        if key not in present:
            raise AppError(f"`{key}` is required.")
    return present
