"""Recognise files that programs wrote. In an attached folder they would crowd out the source code."""

from pathlib import Path

_GENERATED_ENDINGS = (
    *(".lock", ".lockb", ".lockfile", "-lock.json", "-lock.yaml", ".lock.json", ".lock.hcl"),
    *("npm-shrinkwrap.json", "go.sum", "go.work.sum", "package.resolved", "pylock.toml"),
    *(".svg", ".min.js", ".min.mjs", ".min.css", ".js.map", ".mjs.map", ".css.map", ".ts.map"),
    *(".tsbuildinfo", ".pbxproj", "_pb2.py", ".pb.go", ".snap"),
)
_DATA_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".geojson", ".xml", ".log", ".har", ".po")
_LARGEST_DATA_BYTES = 200_000


def why_not_worth_sending(file: Path) -> str | None:
    """Return "generated" or "bulky data", or None for an ordinary file."""
    name = file.name.lower()
    if name.endswith(_GENERATED_ENDINGS):
        return "generated"
    try:
        return (
            "bulky data"
            if name.endswith(_DATA_ENDINGS) and file.stat().st_size > _LARGEST_DATA_BYTES
            else None
        )
    except OSError:
        return None
