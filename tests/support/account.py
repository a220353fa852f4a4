"""Workspaces, files and skills on the loopback server. All that it sends passes the SDK's types."""

import email
import re
from datetime import UTC, datetime

from tests.support import services
from tests.support.replies import Failure

NO_SUCH = Failure(404, "not_found_error", "Not found")


def now():
    return datetime.now(UTC).isoformat()


def checked(kind, value):
    kind.model_validate(value)
    return value


def serve(server, routes):
    """Each handler gets the request, and the IDs in its path."""
    for method, path, handler in routes:

        def handle(request, path=path, handler=handler):
            server._check_sign_in(request)
            try:
                return handler(request, *re.search(f"/v1/{path}$", request.path).groups())
            except KeyError:
                return NO_SUCH

        server.route(method, f"/v1/{path}$", handle)


def by_cursor(server, request, entries):
    start = int(request.query.get("page", "page_0")[5:])
    end = start + min(int(request.query.get("limit", 1000)), server.page_size)
    return 200, {"data": entries[start:end], "next_page": f"page_{end}" if end < len(entries) else None}


def parts_of(request):
    head = f"content-type: {request.headers['content-type']}\r\n\r\n".encode()
    parts = email.message_from_bytes(head + request.raw).get_payload()
    return [
        (
            each.get_param("name", header="content-disposition"),
            each.get_filename(),
            each.get_payload(decode=True),
        )
        for each in parts
    ]


class Account:
    def __init__(self, server):
        self.server = server
        self.workspaces, self.skills = {}, {}
        self.versions = {}  # the files of each version, by skill
        self.scopes = {}  # the agent's session that has a file, by its ID
        serve(
            server,
            [
                ("GET", "organizations/workspaces", self._list_workspaces),
                (
                    "POST",
                    "organizations/workspaces",
                    lambda request: (200, self.add_workspace(**request.body)),
                ),
                ("GET", r"organizations/workspaces/(\w+)", lambda request, id_: (200, self.workspaces[id_])),
                (
                    "POST",
                    r"organizations/workspaces/(\w+)",
                    lambda request, id_: self._change(id_, **request.body),
                ),
                (
                    "POST",
                    r"organizations/workspaces/(\w+)/archive",
                    lambda _, id_: self._change(id_, archived_at=now()),
                ),
                ("GET", "files", self._list_files),
                ("DELETE", r"files/(\w+)", self._delete_file),
                ("GET", "skills", lambda request: by_cursor(server, request, [*self.skills.values()])),
                ("POST", "skills", self._create_skill),
                ("POST", r"skills/(\w+)/versions", self._add_version),
            ],
        )

    def add_workspace(self, name, data_residency=None):
        from anthropic.types.organization import Workspace

        usual = {
            "allowed_inference_geos": "unrestricted",
            "default_inference_geo": "global",
            "workspace_geo": "us",
        }
        entry = {
            "id": f"wrkspc_{len(self.workspaces) + 1}",
            "type": "workspace",
            "name": name,
            "created_at": now(),
        }
        entry |= {"compartment_id": "c", "display_color": "#fff", "tags": {}, "archived_at": None}
        self.workspaces[entry["id"]] = entry | {"data_residency": usual | (data_residency or {})}
        return checked(Workspace, self.workspaces[entry["id"]])

    def _list_workspaces(self, request):
        ids = [
            id_
            for id_, each in self.workspaces.items()
            if request.query.get("include_archived") or not each["archived_at"]
        ]
        rest = ids[ids.index(request.query["after_id"]) + 1 :] if "after_id" in request.query else ids
        page = rest[: self.server.page_size]
        return 200, {
            "data": [*map(self.workspaces.get, page)],
            "has_more": page != rest,
            "last_id": page[-1] if page else None,
        }

    def _change(self, workspace_id, **fields):
        self.workspaces[workspace_id] |= fields
        return 200, self.workspaces[workspace_id]

    def _list_files(self, request):
        from anthropic.types import FileMetadata

        scope = request.query.get("scope_id")
        assert not scope or "managed-agents-2026-04-01" in request.betas
        ids = [id_ for id_ in reversed(self.server.files) if not scope or self.scopes.get(id_) == scope]
        return by_cursor(
            self.server, request, [checked(FileMetadata, services.metadata(self.server, id_)) for id_ in ids]
        )

    def _delete_file(self, request, file_id):
        del self.server.files[file_id]
        return 200, {"id": file_id, "type": "file_deleted"}

    def add_skill(self, name):
        from anthropic.types import Skill

        skill_id = f"skill_{len(self.skills) + 1}"
        entry = {
            "id": skill_id,
            "type": "skill",
            "display_name": name,
            "latest_version_id": "v",
            "source": {"type": "custom"},
        }
        self.skills[skill_id], self.versions[skill_id] = (
            checked(Skill, entry | {"created_at": now(), "updated_at": now()}),
            [],
        )
        return skill_id

    def _create_skill(self, request):
        skill_id = self.add_skill(
            next(data for name, _, data in parts_of(request) if name == "display_name").decode()
        )
        self._add_version(request, skill_id)
        return 200, self.skills[skill_id]

    def _add_version(self, request, skill_id):
        self.versions[skill_id].append(
            {path: data for name, path, data in parts_of(request) if name == "files[]"}
        )
        return 200, {
            "id": f"version_{len(self.versions[skill_id])}",
            "type": "skill_version",
            "skill_id": skill_id,
        }
