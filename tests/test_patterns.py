"""Every regular expression in the source runs in linear time, or on limited input, or under a time limit."""

import re
from types import SimpleNamespace

import pytest

from claude_tui.attachments import images
from claude_tui.project import ignore_patterns
from claude_tui.tools.mcp import token_detection
from tests.support import patterns

# These are not linear. Their callers pass at most this many characters.
LIMITED_INPUT = {
    "attachments.text_decoder:_DECLARATION": 1024,
    "catalog:_NAME_IN_ID": 200,
    "evals.grading.final_answer:_INLINE_MATH": 3000,
    "markdown.emphasis:_LIKE_CODE": 2000,
    "markdown.math.find_formulas:_LIKE_A_PATTERN": 500,
    "render.streaming_markdown:_UNDECIDED_LINE": 2000,
    "project.ignore_rules:_any_of": 4096,
}
# These run under `call_with_time_limit`, apart from the one that only compiles.
TIME_LIMITED = (
    "markdown.mermaid.syntax:",
    "markdown.mermaid.diagram:_SIDEWAYS",
    "evals.grading.assertions:_search",
    "evals.dataset.cases:regex_problem",
)
# These come from our own source or from botocore's data, and meet only a setting or the start of a line.
FIXED_AND_SHORT = (
    "config.validators:matching",
    "markdown.block_rules:only_if_line_matches",
    "platforms.aws_endpoints:find_dns_suffix",
    "platforms.inference_profiles:geographies_of_region",
)
WORDS = "a b/a.a"
# For a pattern that is built at run time: values for the variables that it is built from.
VARIABLES = {
    "attachments.images:image_format": [{"mark": mark} for mark in images._SIGNATURES.values()],
    "config.toml_file:TomlFile": [{"key": "model"}],
    "markdown.inline_parser:find_code_span_end": [{"length": 1}, {"length": 3}],
    "platforms.error_causes:suggest_max_tokens": [{"asked": 1000}],
    "project.fuzzy_finder:_MatchRule": [{"wanted": WORDS, "self": SimpleNamespace(spelling="start")}],
    "project.ignore_rules:_any_of": [{"regexes": [ignore_patterns.to_regex("**/*a*a*/**/a?[ab]*/**/*b")]}],
    "render.text_search:_compile_query": [{"query": WORDS}],
    "store.search:_title_hits": [{"at_word_start": r"(?<!\w)", "word": "aa"}],
    "tools.mcp.token_detection:_within": [{"shape": shape} for shape in token_detection._SHAPES],
    "importers.input_files:Assets": [{"asset_id": "file-a"}],
    "export.markdown_escape:_lengthen_fence": [{"marker": "`"}],
    "ui.widgets.mention_tracker:has_mention": [{"mention": "@a"}],
    "ui.widgets.prompt:Prompt": [{"marker": "[Pasted text 1]"}],
}
CHECKED = [use for use in patterns.uses() if not use.name.startswith(TIME_LIMITED + FIXED_AND_SHORT)]


@pytest.mark.parametrize("package", sorted({use.module.partition(".")[0] for use in CHECKED}))
def test_no_pattern_is_slow_on_long_near_misses(package):
    slow = {}
    for use in (each for each in CHECKED if each.module.partition(".")[0] == package):
        for variables in VARIABLES.get(use.name, [{}]):
            is_anchored = use.name in ("project.ignore_rules:_any_of", "config.toml_file:TomlFile")
            methods = frozenset({"fullmatch"}) if is_anchored else use.methods
            length = LIMITED_INPUT.get(use.name, patterns.LONG)
            if found := patterns.slow_input(use.compiled(variables), methods, length):
                slow[f"{use.name}:{use.call.lineno}"] = found
    assert not slow


@pytest.mark.parametrize("pattern", [r"(\s|\r\n)+x", r"\{.*,.*\}", r"(?m)^\s*x", r'"(?:[^"\\]|\\.)*"'])
def test_the_check_finds_a_slow_pattern(pattern):
    assert patterns.slow_input(re.compile(pattern))


def test_the_exceptions_name_patterns_that_exist():
    names = [use.name for use in patterns.uses()]
    for start in (*LIMITED_INPUT, *TIME_LIMITED, *FIXED_AND_SHORT, *VARIABLES):
        assert any(name.startswith(start) for name in names), start
