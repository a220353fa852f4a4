"""Dialogs that manage what the platform stores for an account: workspaces, files and skills."""

import re
from pathlib import Path

from textual.dom import DOMNode

from claude_tui.account import files_api, skill_folder, skills, workspaces
from claude_tui.chat.core import Core
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.project.regular_files import format_size
from claude_tui.text import one_line, plural
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog

_NEW = "+"  # The value of the picker entry that creates a new item.


async def manage_workspaces(node: DOMNode, core: Core, chat_settings: ChatSettings) -> None:
    """List the organization's workspaces, and let the user create, rename or archive them."""
    service = await core.connections.organization_client(chat_settings)
    while True:
        by_id = {workspace.id: workspace for workspace in await workspaces.list_workspaces(service)}
        current_id = service.client.profile.workspace
        entries = []
        for workspace in by_id.values():
            suffix = " · in use" if workspace.id == current_id else ""
            entries.append(Entry(workspace.id, workspace.name, f"{workspace.id}{suffix}"))
        entries.append(Entry(_NEW, "Create a workspace …"))
        chosen = await show_dialog(node, Picker("Workspaces", entries))
        if not chosen:
            return
        if chosen == _NEW:
            if name := await show_dialog(node, TextQuestion("Workspace name")):
                created = await workspaces.create(service, name)
                node.app.notify(f"Created {created.id}.")
            continue
        workspace = by_id[chosen]
        action = await show_dialog(
            node, Picker(workspace.name, [Entry("rename", "Rename …"), Entry("archive", "Archive …")])
        )
        if action == "rename":
            if name := await show_dialog(node, TextQuestion("Workspace name", workspace.name)):
                await workspaces.rename(service, workspace, name)
        elif action == "archive" and await confirm(
            node, "Archive", workspace.archive_warning, "Archive permanently"
        ):
            await workspaces.archive(service, workspace)


async def manage_files(node: DOMNode, core: Core, chat_settings: ChatSettings) -> None:
    """List the files that are stored on the platform, and let the user download or delete them."""
    service = await core.connections.service_client(chat_settings)
    by_id = {file.id: file for file in await files_api.list_files(service)}
    if not by_id:
        node.app.notify("The workspace has no files.")
    while by_id:
        entries = [
            Entry(file.id, file.name, f"{format_size(file.size):>8}  {file.id}") for file in by_id.values()
        ]
        chosen = await show_dialog(node, Picker("Files on the platform", entries))
        if not chosen:
            return
        file = by_id[chosen]
        why_disabled = "" if file.downloadable else "uploaded files cannot be downloaded"
        actions = [
            Entry("save", "Save to this folder", why_disabled, disabled=bool(why_disabled)),
            Entry("delete", "Delete …"),
        ]
        action = await show_dialog(node, Picker(file.name, actions))
        if action == "save":
            path = await files_api.download_to_folder(service, file, core.folder)
            node.app.notify(f"Saved {path}")
        question = (
            f"{one_line(file.name, 80)} will be deleted for everyone in the workspace. This cannot be undone."
        )
        if action == "delete" and await confirm(node, "Delete", question, "Delete permanently"):
            await files_api.delete(service, by_id.pop(chosen).id)


async def manage_skills(node: DOMNode, core: Core, chat_settings: ChatSettings, folder: str = "") -> None:
    """Let the user upload a skill from a folder, or add an already uploaded skill to the Tools panel.

    If `folder` is given, skip the list of uploaded skills and offer to upload the skill in that folder.
    """
    service = await core.connections.service_client(chat_settings)
    settings_file = core.settings_file
    service.require_support(skills.AREA)
    if not folder:
        by_id = {skill.id: skill for skill in await skills.list_skills(service)}
        tool_names = core.connections.tools.list_tools()
        entries = [Entry(_NEW, "Add a skill from a folder …")]
        for skill in by_id.values():
            is_a_tool = skill.tool_name(settings_file) in tool_names
            is_custom = skill.source == "custom"
            if is_a_tool:
                detail = "in the Tools panel"
            elif is_custom:
                detail = "Enter adds it to the Tools panel"
            else:
                detail = skill.source
            entries.append(Entry(skill.id, skill.name, detail, disabled=is_a_tool or not is_custom))
        chosen = await show_dialog(node, Picker("Skills", entries))
        if chosen in by_id:
            name = re.sub(r"[^a-z0-9]+", "-", by_id[chosen].name.lower()).strip("-")
            tool_name = await skills.register_as_tool(settings_file, name or chosen, chosen)
            node.app.notify(f"Added {tool_name} to the Tools panel.")
        if chosen != _NEW:
            return
        folder = await show_dialog(node, TextQuestion("Folder that contains the skill's SKILL.md")) or ""
        if not folder:
            return
    local_skill = await in_thread(lambda: skill_folder.read_skill_folder(Path(folder.strip("\"'"))))
    question = " ".join(
        [
            f"{plural(len(local_skill.parts), 'file')} will be uploaded and shared with the whole workspace.",
            *local_skill.notices,
        ]
    )
    if not await confirm(node, f"Upload {local_skill.name}?", question, "Upload"):
        return
    try:
        added = await skills.upload_skill(service, local_skill, settings_file, updates=False)
    except skills.NameTakenError as error:
        question = f"{error.message} Upload this folder as a new version of that skill?"
        if not await confirm(node, "Skill name already in use", question, "Replace it"):
            return
        added = await skills.upload_skill(service, local_skill, settings_file, updates=True)
    node.app.notify(str(added), timeout=8)
