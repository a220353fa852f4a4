"""A short, seeded run of the fuzz targets."""

import json
import random

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_valid_input_can_be_cut_anywhere(name):
    for example in TARGETS[name].examples:
        for position in range(len(example) + 1):
            TARGETS[name].run(example[:position])
            TARGETS[name].run(example[position:])


@pytest.mark.parametrize("name", TARGETS)
def test_pieces_of_valid_input_can_be_mixed(name):
    chance, examples = random.Random(0), TARGETS[name].examples
    for _ in range(300):
        text = chance.choice(examples)
        for _ in range(chance.randrange(1, 4)):
            donor, place = chance.choice(examples), chance.randrange(len(text))
            piece = donor[chance.randrange(len(donor)) :][: chance.randrange(12)] * chance.choice([1, 1, 30])
            text = text[:place] + piece + text[place + chance.randrange(4) :] or " "
        TARGETS[name].run(text)


def test_any_value_can_stand_in_any_field_of_an_mcp_entry():
    values = [
        None,
        1,
        True,
        "",
        " ",
        "\0",
        "'' a",
        "http://[",
        "a ${keyring:",
        "~x y",
        [],
        [[]],
        ["\0"],
        {"a": {}},
    ]
    fields = ["command", "args", "env", "cwd", "url", "headers", "type", "transport", "serverUrl", "disabled"]
    for entry in ({"command": "x"}, {"url": "https://a.example"}):
        for field in fields:
            for value in values:
                TARGETS["MCP entries"].run(json.dumps({"mcpServers": {"a": entry | {field: value}}}))
