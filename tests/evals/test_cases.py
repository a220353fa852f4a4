"""Files of cases as people save them."""

import json

import pytest

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.cases import read_cases
from claude_tui.evals.dataset.columns import ReadOptions
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Case

FIRST, SECOND = 'Où est "le café", près d\'ici ?', "Two lines:\n  à côté; déjà"
CASES = [Case(1, FIRST, "1.50"), Case(2, SECOND, "été")]


def table(separator, header=("prompt", "expected"), above="", between=""):
    rows = [header, ('"' + FIRST.replace('"', '""') + '"', "1.50"), (f'"{SECOND}"', "été")]
    return above + f"\n{between}".join(separator.join(row) for row in rows) + "\n"


def read(home, name, content, template=None, check="words"):
    (home / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cases(home / name, ReadOptions(template and Template(template), check))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(("a.csv", table(separator)) for separator in (",", ";", "\t", "|", ", ")),
        *(
            ("a.csv", table(";").replace("\n", "\r\n").encode(code))
            for code in ("utf-8-sig", "utf-16", "cp1252")
        ),
        ("a.csv", table(",").replace("\n", "\r")),
        ("a.CSV", table(",", (" Prompt ", "EXPECTED:"))),
        ("a.csv", table(",", above="Prompt\nOur cases, December\n,\n\n", between=",\n\n")),
        ("a.csv", table(";", above="sep=;\n") + "prompt;expected\n"),
        ("excel.txt", table("\t", above="A title\n").encode("utf-16")),
        ("no-suffix", table(",")),
        ("a.csv", f"```csv\n{table(',')}```\n"),
        ("a.csv", table(",", ("prompt", "expected", "notes", "notes"))),
        (
            "no-suffix",
            json.dumps([{"prompt": case.prompt, "expected": case.expected} for case in CASES], indent=2),
        ),
        (
            "a.jsonl",
            f'{{"Prompt": {json.dumps(FIRST)}, "expected": 1.50}}\n\n' + json.dumps(CASES[1]._asdict()),
        ),
    ],
)
def test_any_usual_form_gives_the_same_cases(home, name, content):
    assert read(home, name, content).cases == CASES


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", '\nSay "hi", twice\r\n\r\n  Write, prompt, repeat \r\n'),
        ("a.csv", 'prompt\nSay "hi", twice\n"Write, prompt, repeat"\n'),
        ("a.json", '[\n  "Say \\"hi\\", twice",\n  {"prompt": "Write, prompt, repeat"}\n]\n'),
    ],
)
def test_a_prompt_on_each_line(home, name, content):
    assert [case.prompt for case in read(home, name, content).cases] == [
        'Say "hi", twice',
        "Write, prompt, repeat",
    ]


@pytest.mark.parametrize(
    ("name", "above", "prompts"),
    [
        ("a.txt", "", ["first", "Prompt:", "Define cache, prompt, expected", "[sic] last"]),
        ("a.tsv", "prompt\tid\n", ['"Hello" in French?', "Bye"]),
        ("a.tsv", "prompt\tid\n", ['"To be', 'Convert 5"']),
        ("a.csv", "Prompt\nprompt,id\n", ["a", "b"]),
    ],
)
def test_no_row_is_lost_or_made_up(home, name, above, prompts):
    tail = {"txt": "", "tsv": "\t1", "csv": ",1"}[name[2:]]
    found = read(home, name, above + "".join(f"{each}{tail}\n" for each in prompts))
    assert [case.prompt for case in found.cases] == prompts
    assert any("above it is ignored: Prompt" in each for each in found.notices) == (name == "a.csv")


def test_a_template_takes_any_column_as_data(home):
    found = read(
        home, "a.jsonl", '{"Q (EN)": "Why?", "system": "Windows", "expected": NaN}', "{system}: {Q (EN)}"
    )
    assert (found.cases, found.notices) == ([Case(1, "Windows: Why?")], [])


def test_a_template_fills_columns_and_leaves_other_braces(home):
    content = "ID,Ticket Text,system,expcted\n1,{ID} is down,Be brief.,x\n"
    found = read(home, "a.csv", content, '{ticket text} #{{id}}: {"a": {"b": 1}} {{other}}')
    assert found.cases == [Case(1, '{ID} is down #1: {"a": {"b": 1}} {other}', system="Be brief.")]
    assert found.notices == [
        "These placeholders match no column, so they are sent as written, with their braces: other.",
        "These columns are not used: expcted.",
    ]


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        (
            "a.csv",
            'prompt,expected\n"a\nb",1\n,2\nc,3,4\n',
            r"row 2 \(line 4\): there is no text in prompt.\n.*row 3 \(line 5\): the row has 3",
        ),
        ("a.csv", 'prompt,expected\na,1\n"b,2\nc,3\n', r"row 2 \(line 3\): a quoted value is not closed"),
        ("a.csv", "prompt,expected\na,(\n", r"row 1 \(line 2\): the expected answer is not a valid regular"),
        ("a.csv", "text,answer\na,1\n", "no column called prompt.*text,answer"),
        ("a.txt", "text\texpected\na\t1\n", "no column called prompt"),
        ("a.txt", '{"prompt": "a"\n{"prompt": "b"}', r"row 1 \(line 1\): this is not valid JSON"),
        ("a.csv", "prompt,Prompt\na,b\n", "two columns"),
        ("a.csv", "prompt\n\n", "no rows"),
        ("a.csv", " \n", "is empty"),
        ("a.xlsx", b"PK\3\4\0\0\1\2" * 9, "damaged"),
        ("a.jsonl", '{"prompt": "a"}\n\n{"prompt": "b"\n', r"row 2 \(line 3\): this is not valid JSON"),
        ("a.jsonl", '{"prompt": "a"}\n{"input": "b"}', r"row 2 \(line 2\): the column prompt is missing"),
        ("a.jsonl", '{"prompt": "a", "expected": {"b": 1}}', "must be text"),
    ],
)
def test_a_fault_names_its_row(home, name, content, said):
    with pytest.raises(UsageError, match=said):
        read(home, name, content, check="regex")
