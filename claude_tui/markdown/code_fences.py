"""Wrap code in a Markdown code fence that the code itself cannot close."""

import re


def wrap_in_fence(code: str, language: str = "") -> str:
    """Return the code as a Markdown code block, with a fence longer than any run of backticks in it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    body = code.strip("\n")
    return f"{fence}{re.sub(r'[^A-Za-z0-9_+#.-]', '', language)}\n{body}\n{fence}"
