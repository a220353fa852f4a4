"""Puts an MCP server's question to the user line by line, for `ask` and the plain mode."""

from typing import Any

from claude_tui.cli import line_input
from claude_tui.cli.output import print_notice
from claude_tui.tools.mcp.questions import Answer, FormField, Question


async def ask(question: Question) -> Answer:
    print_notice(f"\n{question.title}: {question.message}")
    if question.url:
        print_notice(question.url)
        prompt = "If you trust this link, open it and type y when you are done. Type n to decline."
    else:
        prompt = f"Type y to {'answer' if question.fields else 'agree'}, or n to decline."
    if await line_input.ask(prompt, ["y", "n"]) == "n":
        return "decline"
    while question.fields:
        try:
            values = {field.name: await _ask_for_value(field) for field in question.fields}
        except EOFError:
            return "cancel"
        prompt = "Type y to send these answers, e to enter them again, or n to decline."
        choice = await line_input.ask(prompt, ["y", "e", "n"])
        if choice == "n":
            return "decline"
        if choice == "y":
            return {name: value for name, value in values.items() if value is not None}
    return {}


async def _ask_for_value(field: FormField) -> Any:
    # An option can be typed as "2", as "2)" or as its label. A label wins if it looks like a number.
    numbered = list(enumerate(field.choices, 1))
    values_by_label = {f"{number}{mark}": value for number, value in numbered for mark in ("", ")")}
    values_by_label |= {label.casefold(): value for value, label in field.choices.items()}
    hints = [field.description, "" if field.is_required else "Optional."]
    if field.choices:
        options = " ".join(f"{number}) {field.choices[value]}" for number, value in numbered)
        hints.append(f"{'Any of these, separated by commas' if field.is_multiple else 'One of'}: {options}.")
    if field.default:
        hints.append(f"Default: {', '.join(field.choices.get(each, each) for each in field.default)}.")
    while True:
        print_notice(" ".join(filter(None, [f"{field.title}:", *hints])))
        line = (await line_input.read_line()).strip()
        typed = [part.strip() for part in line.split(",")] if field.is_multiple else [line]
        try:
            return field.parse(
                [values_by_label.get(each.casefold(), each) for each in typed] if line else field.default
            )
        except ValueError as error:
            print_notice(str(error))
