"""An organization's workspaces."""

from typing import NamedTuple

from claude_tui.account.find_by_name import find
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, text_at, time_at
from claude_tui.platforms.service_client import ApiArea, Endpoint, ServiceClient
from claude_tui.text import one_line
from claude_tui.wire.error_responses import may_have_worked

_ADMIN = (
    "an Admin key (sk-ant-admin…) or an org:admin token. Save one with "
    "`claude-tui profile add admin --platform anthropic --key-stdin`, and choose it: --profile "
    "admin, or /profile in the app"
)
_AREA = ApiArea("workspaces", key=_ADMIN)
_LIST = Endpoint(_AREA, "GET", "organizations/workspaces", "ListWorkspaces")
_GET = Endpoint(_AREA, "GET", "organizations/workspaces/{}", "GetWorkspace")
_CREATE = Endpoint(_AREA, "POST", "organizations/workspaces", "CreateWorkspace", is_repeatable=False)
_UPDATE = Endpoint(_AREA, "POST", "organizations/workspaces/{}", "UpdateWorkspace")
_ARCHIVE = Endpoint(_AREA, "POST", "organizations/workspaces/{}/archive", "ArchiveWorkspace")


class Workspace(NamedTuple):
    id: str
    name: str
    default_geo: str | None
    created_at: float | None
    archived_at: float | None

    @classmethod
    def of(cls, entry: Json) -> "Workspace":
        geo = text_at(entry, "data_residency", "default_inference_geo") or None
        return cls(
            entry["id"],
            text_at(entry, "name"),
            geo,
            time_at(entry, "created_at"),
            time_at(entry, "archived_at"),
        )

    @property
    def warning(self) -> str:
        """Before it is archived."""
        return f"Archiving “{one_line(self.name, 60)}” ({self.id}) is final, and revokes all of its API keys."


async def listed(service: ServiceClient, *, archived_too: bool = False) -> list[Workspace]:
    query = {"limit": "1000", "include_default": "true"} | (
        {"include_archived": "true"} if archived_too else {}
    )
    return [Workspace.of(entry) for entry in await service.listed(_LIST, query)]


async def named(service: ServiceClient, typed: str) -> Workspace:
    """IAM may allow one workspace and deny the list."""
    try:
        every = await listed(service, archived_too=True)
        if any(each.id == typed and each.archived_at for each in every):
            raise UsageError(f"{typed} is archived.")
        return find([each for each in every if not each.archived_at], typed, "workspace", exactly=True)
    except RequestError as error:
        if error.status != 403 or not typed.startswith("wrkspc_"):
            raise
    return Workspace.of(await service.one(_GET, typed))


async def create(service: ServiceClient, name: str, geo: str | None = None) -> Workspace:
    """With a geography, no request of the workspace can run outside it."""
    residency = (
        {"data_residency": {"allowed_inference_geos": [geo], "default_inference_geo": geo}} if geo else {}
    )
    try:
        return Workspace.of(await service.one(_CREATE, body={"name": _checked(name), **residency}))
    except RequestError as error:
        if may_have_worked(error):
            error.hint = "It may have been made all the same. List the workspaces before you try again."
        raise


async def rename(service: ServiceClient, workspace: Workspace, name: str) -> Workspace:
    return Workspace.of(await service.one(_UPDATE, workspace.id, body={"name": _checked(name)}))


async def archive(service: ServiceClient, workspace: Workspace) -> None:
    await service.do(_ARCHIVE, workspace.id)


def _checked(name: str) -> str:
    if not name.strip():
        raise UsageError("The name is empty.")
    return name.strip()
