"""Lists, creates, renames and archives an organization's workspaces."""

from typing import NamedTuple

from claude_tui.account.find_by_name import find_one
from claude_tui.errors import RequestError, UsageError
from claude_tui.json_values import Json, text_at, timestamp_at
from claude_tui.platforms.service_client import ApiArea, Endpoint, ServiceClient
from claude_tui.text import one_line
from claude_tui.wire.error_responses import may_have_succeeded

_ADMIN_KEY_HINT = (
    "an Admin key (sk-ant-admin…) or an org:admin token. Save one with "
    "`claude-tui profile add admin --platform anthropic --key-stdin`, then select it with --profile admin, "
    "or with /profile in the app"
)
_AREA = ApiArea("workspaces", key=_ADMIN_KEY_HINT)
_LIST = Endpoint(_AREA, "GET", "organizations/workspaces", "ListWorkspaces")
_GET = Endpoint(_AREA, "GET", "organizations/workspaces/{}", "GetWorkspace")
_CREATE = Endpoint(_AREA, "POST", "organizations/workspaces", "CreateWorkspace", is_repeatable=False)
_UPDATE = Endpoint(_AREA, "POST", "organizations/workspaces/{}", "UpdateWorkspace")
_ARCHIVE = Endpoint(_AREA, "POST", "organizations/workspaces/{}/archive", "ArchiveWorkspace")


class Workspace(NamedTuple):
    """A workspace on the platform: a part of an organization with its own API keys and resources."""

    id: str
    name: str
    default_geo: str | None
    created_at: float | None
    archived_at: float | None

    @classmethod
    def from_json(cls, entry: Json) -> "Workspace":
        geo = text_at(entry, "data_residency", "default_inference_geo") or None
        return cls(
            entry["id"],
            text_at(entry, "name"),
            geo,
            timestamp_at(entry, "created_at"),
            timestamp_at(entry, "archived_at"),
        )

    @property
    def archive_warning(self) -> str:
        """The warning to show the user before this workspace is archived."""
        return (
            f"Archiving “{one_line(self.name, 60)}” ({self.id}) cannot be undone, "
            "and revokes all of its API keys."
        )


async def list_workspaces(service: ServiceClient, *, include_archived: bool = False) -> list[Workspace]:
    query = {"limit": "1000", "include_default": "true"}
    if include_archived:
        query["include_archived"] = "true"
    return [Workspace.from_json(entry) for entry in await service.list_all(_LIST, query)]


async def find_workspace(service: ServiceClient, name_or_id: str) -> Workspace:
    """Return the workspace with exactly this name or ID. Archived workspaces do not count.

    An IAM policy may allow access to one workspace but forbid listing them all. In that case, the workspace
    can be found only by its ID.
    """
    try:
        all_workspaces = await list_workspaces(service, include_archived=True)
        if any(workspace.id == name_or_id and workspace.archived_at for workspace in all_workspaces):
            raise UsageError(f"{name_or_id} is archived.")
        active = [workspace for workspace in all_workspaces if not workspace.archived_at]
        return find_one(active, name_or_id, "workspace", exactly=True)
    except RequestError as error:
        if error.status != 403 or not name_or_id.startswith("wrkspc_"):
            raise
    return Workspace.from_json(await service.request_object(_GET, name_or_id))


async def create(service: ServiceClient, name: str, geo: str | None = None) -> Workspace:
    """Create a workspace, and return it.

    `geo` is a geography: the part of the world where requests must run, such as `us`. If it is given, it
    applies to all of the workspace's requests.
    """
    body: Json = {"name": _validate_name(name)}
    if geo:
        body["data_residency"] = {"allowed_inference_geos": [geo], "default_inference_geo": geo}
    try:
        return Workspace.from_json(await service.request_object(_CREATE, body=body))
    except RequestError as error:
        if may_have_succeeded(error):
            error.hint = (
                "The workspace might have been created anyway. List the workspaces before you try again."
            )
        raise


async def rename(service: ServiceClient, workspace: Workspace, name: str) -> Workspace:
    return Workspace.from_json(
        await service.request_object(_UPDATE, workspace.id, body={"name": _validate_name(name)})
    )


async def archive(service: ServiceClient, workspace: Workspace) -> None:
    await service.request(_ARCHIVE, workspace.id)


def _validate_name(name: str) -> str:
    if not name.strip():
        raise UsageError("The name is empty.")
    return name.strip()
