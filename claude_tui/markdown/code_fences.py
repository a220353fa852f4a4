"""Markdown code fences that their own content cannot close."""

import re


def fenced(code: str, language: str = "") -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
    body = code.strip("\n")
    return f"{fence}{re.sub(r'[^A-Za-z0-9_+#.-]', '', language)}\n{body}\n{fence}"
