"""Recognize generated files and large data files, which would crowd out the code in an attached folder."""

from pathlib import Path

_GENERATED_ENDINGS = (
    *(".lock", ".lockb", ".lockfile", "-lock.json", "-lock.yaml", ".lock.json", ".lock.hcl"),
    *("npm-shrinkwrap.json", "go.sum", "go.work.sum", "package.resolved", "pylock.toml"),
    *(".svg", ".min.js", ".min.mjs", ".min.css", ".js.map", ".mjs.map", ".css.map", ".ts.map"),
    *(".tsbuildinfo", ".pbxproj", "_pb2.py", ".pb.go", ".snap"),
)
_DATA_ENDINGS = (".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".geojson", ".xml", ".log", ".har", ".po")
_MAX_DATA_BYTES = 200_000


def reason_to_omit(file: Path) -> str | None:
    """Return why a file is not worth sending ("generated" or "bulky data"), or None for an ordinary file."""
    name = file.name.lower()
    if name.endswith(_GENERATED_ENDINGS):
        return "generated"
    try:
        is_bulky = name.endswith(_DATA_ENDINGS) and file.stat().st_size > _MAX_DATA_BYTES
    except OSError:
        return None
    return "bulky data" if is_bulky else None
