"""Fuzz one parser with atheris, which must be installed: python -m tests.fuzz TARGET [SECONDS]"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["claude_tui"]):
    from tests.fuzz.targets import TARGETS

name, seconds = sys.argv[1], sys.argv[2] if sys.argv[2:] else "180"
target, corpus = TARGETS[name], Path(tempfile.mkdtemp(prefix="claude-tui-fuzz-"))
encoding = "latin-1" if name == "terminal input" else "utf-8"
for number, example in enumerate(target.examples):
    (corpus / str(number)).write_text(example, encoding)

options = [f"-max_total_time={seconds}", "-timeout=3", "-max_len=2000", f"-artifact_prefix={corpus}/"]
atheris.Setup([sys.argv[0], *options, str(corpus)], lambda data: target.run(data.decode(encoding, "replace")))
atheris.Fuzz()
