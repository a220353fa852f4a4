"""The welcome dialog, which is shown at launch to a user who has no connection yet."""

from claude_tui.auth import aws_config_files
from claude_tui.bootstrap import open_demo
from claude_tui.config.fields import Profile
from claude_tui.config.layers import EMPTY_LAYER
from claude_tui.connections.option_changes import NO_CHANGE
from claude_tui.threads import in_thread
from claude_tui.ui.commands.command import ChatContext
from claude_tui.ui.commands.settings import edit_connection
from claude_tui.ui.dialogs.picker import Entry, Picker
from claude_tui.ui.workers import show_dialog

_INTRO = "No credentials were found in the environment. How do you want to connect to Claude?"


async def show_welcome_dialog(context: ChatContext) -> None:
    """Ask how the user reaches Claude, then open the connection form or start the demo."""
    core = context.core
    chat_settings = context.conversation.chat_settings()
    resolved = await in_thread(lambda: core.connections.resolve(chat_settings))
    if name := resolved.profile.name:
        # The profile exists, but its key was entered for one run only.
        await edit_connection(context, name, core.settings.get_profile(name))
        return
    form_values = {"key": EMPTY_LAYER, "cloud": Profile.platform.to_layer("bedrock")}
    entries = [Entry("key", "A Claude API key", "stored in the OS keyring")]
    for name, region in (await in_thread(aws_config_files.list_profiles)).items():
        form_values[f"aws {name}"] = (
            Profile.platform.to_layer("aws")
            | Profile.aws_profile.to_layer(name)
            | Profile.region.to_layer(region)
        )
        entries.append(Entry(f"aws {name}", f"AWS profile {name}", "Claude Platform on AWS, or Bedrock"))
    entries += [
        Entry("cloud", "My company's cloud", "AWS, Bedrock, Vertex AI, Foundry"),
        Entry("demo", "Try the demo", "scripted replies, no account"),
        Entry("later", "Not now", "read, search and export offline"),
    ]
    while True:
        answer = await show_dialog(context.app, Picker("Welcome to claude-tui", entries, intro=_INTRO))
        if answer not in form_values:
            break
        if await edit_connection(context, None, form_values[answer or ""]):
            return
    if answer == "demo":
        context.chats.initial_options = NO_CHANGE
        await context.navigation.show_new_chat(await in_thread(lambda: open_demo(core.paths)))
