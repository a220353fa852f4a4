"""What the platform holds for a connection: workspaces, files and skills."""

import re
from pathlib import Path

from textual.dom import DOMNode

from claude_tui.account import files_api, skill_folder, skills, workspaces
from claude_tui.chat.core import Core
from claude_tui.connections.resolve_settings import ChatSettings
from claude_tui.project.regular_files import size_text
from claude_tui.text import one_line, plural
from claude_tui.threads import in_thread
from claude_tui.ui.dialogs.basic import TextQuestion, confirm
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog

_NEW = "+"


async def manage_workspaces(node: DOMNode, core: Core, selection: ChatSettings) -> None:
    service = await core.connections.organization(selection)
    while True:
        every, in_use = (
            {each.id: each for each in await workspaces.listed(service)},
            service.client.profile.workspace,
        )
        entries = [
            Entry(each.id, each.name, f"{each.id}{' · in use' if each.id == in_use else ''}")
            for each in every.values()
        ]
        if not (
            chosen := await show_dialog(
                node, Picker("Workspaces", [*entries, Entry(_NEW, "Create a workspace …")])
            )
        ):
            return
        if chosen == _NEW:
            if name := await show_dialog(node, TextQuestion("The workspace's name")):
                node.app.notify(f"Created {(await workspaces.create(service, name)).id}.")
            continue
        workspace = every[chosen]
        task = await show_dialog(
            node, Picker(workspace.name, [Entry("rename", "Rename …"), Entry("archive", "Archive …")])
        )
        if task == "rename" and (
            name := await show_dialog(node, TextQuestion("The workspace's name", workspace.name))
        ):
            await workspaces.rename(service, workspace, name)
        elif task == "archive" and await confirm(node, "Archive", workspace.warning, "Archive for good"):
            await workspaces.archive(service, workspace)


async def manage_files(node: DOMNode, core: Core, selection: ChatSettings) -> None:
    service = await core.connections.service(selection)
    if not (every := {each.id: each for each in await files_api.listed(service)}):
        node.app.notify("The workspace holds no files.")
    while every:
        entries = [
            Entry(each.id, each.name, f"{size_text(each.size):>8}  {each.id}") for each in every.values()
        ]
        if not (chosen := await show_dialog(node, Picker("Files on the platform", entries))):
            return
        file = every[chosen]
        why_not = "" if file.downloadable else "an upload is not given back"
        tasks = [Entry("save", "Save to this folder", why_not, bool(why_not)), Entry("delete", "Delete …")]
        task = await show_dialog(node, Picker(file.name, tasks))
        if task == "save":
            node.app.notify(f"Saved {await files_api.save(service, file, core.folder)}")
        question = f"{one_line(file.name, 80)} will be gone for the whole workspace. This cannot be undone."
        if task == "delete" and await confirm(node, "Delete", question, "Delete for good"):
            await files_api.delete(service, every.pop(chosen).id)


async def manage_skills(node: DOMNode, core: Core, selection: ChatSettings, folder: str = "") -> None:
    service, settings = await core.connections.service(selection), core.settings_file
    service.require(skills.AREA)
    if not folder:
        every = {each.id: each for each in await skills.listed(service)}
        listed = core.connections.tools.listed()
        entries = [Entry(_NEW, "Add one from a folder …")]
        for skill in every.values():
            is_a_tool, is_custom = skill.tool(settings) in listed, skill.source == "custom"
            detail = (
                "in the Tools panel"
                if is_a_tool
                else "Enter puts it in the Tools panel"
                if is_custom
                else skill.source
            )
            entries.append(Entry(skill.id, skill.name, detail, is_a_tool or not is_custom))
        if (chosen := await show_dialog(node, Picker("Skills", entries))) in every:
            name = re.sub(r"[^a-z0-9]+", "-", every[chosen].name.lower()).strip("-")
            node.app.notify(
                f"{await skills.make_a_tool(settings, name or chosen, chosen)} is in the Tools panel."
            )
        if chosen != _NEW or not (
            folder := await show_dialog(node, TextQuestion("The folder with its SKILL.md")) or ""
        ):
            return
    checked = await in_thread(lambda: skill_folder.read(Path(folder.strip("\"'"))))
    question = " ".join(
        [f"{plural(len(checked.parts), 'file')} will go to the whole workspace.", *checked.notices]
    )
    if not await confirm(node, f"Upload {checked.name}?", question, "Upload"):
        return
    try:
        added = await skills.add(service, checked, settings, updates=False)
    except skills.NameTakenError as taken:
        if not await confirm(
            node, "The name is taken", f"{taken.message} Make this its new version?", "Replace it"
        ):
            return
        added = await skills.add(service, checked, settings, updates=True)
    node.app.notify(str(added), timeout=8)
