"""Calls the Files API, which stores uploaded files and the files that sandboxes create."""

import time
from pathlib import Path
from typing import NamedTuple

from claude_tui.account.find_by_name import find_one
from claude_tui.errors import RequestError, UsageError
from claude_tui.file_utils import safe_file_name, write_new_file
from claude_tui.json_values import Json, is_count, text_at, timestamp_at
from claude_tui.platforms.service_client import AGENTS, ApiArea, Endpoint, GateInput, ServiceClient
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.wire.http_request import FormPart

_AREA = ApiArea("Files API", lambda features: features.code_execution)
UPLOAD = Endpoint(_AREA, "POST", "files", "CreateFile")
LIST_FOR_SESSION = Endpoint(AGENTS, "GET", "files", "ListFiles")
GET = Endpoint(_AREA, "GET", "files/{}", "GetFile")
_LIST = Endpoint(_AREA, "GET", "files", "ListFiles")
_CONTENT = Endpoint(_AREA, "GET", "files/{}/content", "GetFile")
_DELETE = Endpoint(_AREA, "DELETE", "files/{}", "DeleteFile")


class RemoteFile(NamedTuple):
    """The metadata of a file that is stored on the platform."""

    id: str
    name: str
    media_type: str
    size: int
    downloadable: bool  # True for a file that a sandbox created. Uploaded files cannot be downloaded.
    created_at: float | None
    expires_at: float | None = None

    @classmethod
    def from_json(cls, entry: Json) -> "RemoteFile":
        size = entry.get("size_bytes")
        is_downloadable = entry.get("downloadable") is not False
        return cls(
            entry["id"],
            text_at(entry, "filename"),
            text_at(entry, "mime_type"),
            size if is_count(size) else 0,
            is_downloadable,
            timestamp_at(entry, "created_at"),
            timestamp_at(entry, "expires_at"),
        )

    @property
    def has_expired(self) -> bool:
        """True if the file's expiry time has passed.

        The content of an expired file is gone, but the API still lists the file for a while.
        """
        return self.expires_at is not None and self.expires_at <= time.time()

    @property
    def name_on_disk(self) -> str:
        """A version of the file's name that is safe to use locally, without any folders."""
        return safe_file_name(self.name.replace("\\", "/").rpartition("/")[2], "file")


async def list_files(service: ServiceClient, session_id: str | None = None) -> list[RemoteFile]:
    """Return the workspace's files, or only the files of one agent session, newest first."""
    query = {"limit": "1000"}
    endpoint = _LIST
    if session_id:
        query["scope_id"] = session_id
        endpoint = LIST_FOR_SESSION
    return [RemoteFile.from_json(entry) for entry in await service.list_all(endpoint, query)]


async def get_file(service: ServiceClient, file_id: str) -> RemoteFile:
    return RemoteFile.from_json(await service.request_object(GET, file_id))


async def find_file(service: ServiceClient, name_or_id: str) -> RemoteFile:
    """Return the file with exactly this name or ID. Raise `UsageError` if no file or several files match.

    Listing all files can be slow. So if `name_or_id` looks like an ID, first ask the API for that one file.
    """
    if name_or_id.startswith("file_") and "." not in name_or_id:
        try:
            return await get_file(service, name_or_id)
        except RequestError as error:
            if error.status not in (400, 404):
                raise
    return find_one(await list_files(service), name_or_id, "file", exactly=True)


async def upload(
    service: ServiceClient, name: str, media_type: str, data: bytes, gate_input: GateInput
) -> str:
    """Upload a file, and return its ID.

    `gate_input` holds the rules for the file's content, such as "process this only in the EU". If the upload
    would break one of them, raise an error and send nothing.
    """
    response = await service.request_object(
        UPLOAD, body=[FormPart("file", data, safe_file_name(name), media_type)], gate_input=gate_input
    )
    return str(response["id"])


async def download_content(service: ServiceClient, file: RemoteFile) -> bytes:
    """Download a file's bytes. Raise `UsageError` for an uploaded file, which cannot be downloaded."""
    if not file.downloadable:
        raise UsageError(
            f"{one_line(file.name)} is an uploaded file. You can download only files that a sandbox created."
        )
    return await service.download(_CONTENT, file.id)


async def download_to_folder(service: ServiceClient, file: RemoteFile, folder: Path) -> Path:
    """Download a file into `folder` without overwriting any existing file, and return its path."""
    data = await download_content(service, file)
    return await in_thread(lambda: write_new_file(folder / file.name_on_disk, data))


async def delete(service: ServiceClient, file_id: str) -> None:
    await service.request(_DELETE, file_id)
