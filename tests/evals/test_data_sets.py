"""Data files in the forms in which benchmarks and other eval tools publish them."""

import csv
import gzip
import io
import json

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import yaml

from claude_tui.errors import UsageError
from claude_tui.evals.dataset.cases import read_cases
from claude_tui.evals.dataset.columns import ReadOptions
from claude_tui.evals.dataset.prompt_template import Template
from claude_tui.evals.eval_types import Assertion, Case, Example

ROWS = [
    {"Question": "Combien coûte\nle café, ici ?", "Answer": "2,50 €"},
    {"Question": "Oui?", "Answer": "no"},
]
CASES = [Case(1, "Combien coûte\nle café, ici ?", "2,50 €"), Case(2, "Oui?", "no")]


def as_lines(*rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


def as_csv(rows, separator=",", has_header=True):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), delimiter=separator)
    if has_header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_workbook(*rows):
    workbook, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append(list(row))
    workbook.save(data)
    return data.getvalue()


def as_parquet(rows):
    data = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), data)
    return data.getvalue()


@pytest.fixture
def read(home):
    def read(content, name="a.jsonl", **options):
        content = as_lines(content) if isinstance(content, dict) else content
        (home / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_cases(home / name, ReadOptions(**options))

    return read


YAML = yaml.safe_dump(ROWS, allow_unicode=True).replace("'no'", "no")
FORMS = {
    "lines.jsonl": as_lines(*ROWS),
    "packed.jsonl.gz": gzip.compress(as_lines(*ROWS).encode()),
    "nested.json": json.dumps({"version": 2, "examples": ROWS}, indent=1).encode("utf-16"),
    "table.csv": as_csv(ROWS),
    "windows.csv": as_csv(ROWS, ";").encode("cp1252"),
    "packed.tsv.gz": gzip.compress(as_csv(ROWS, "\t").encode("utf-8-sig")),
    "list.yaml": YAML,
    "windows.yml": YAML.replace("\n", "\r\n").encode("utf-16"),
    "yaml-without-a-suffix": YAML,
    "nested.yaml": yaml.safe_dump({"name": "Prices", "tests": ROWS}),
    "sheet.xlsx": as_workbook(["Prices"], [], ROWS[0], *(row.values() for row in ROWS)),
    "table.parquet": as_parquet(ROWS),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_format_gives_the_same_cases(read, name):
    dataset = read(FORMS[name], name)
    assert (dataset.cases, dataset.check) == (CASES, "answer")


def test_a_table_without_a_header_needs_column_names(read):
    table = as_csv(ROWS, has_header=False)
    assert read(table, "a.csv", columns=["question", "answer"]).cases == CASES
    with pytest.raises(UsageError) as error:
        read(table, "a.csv")
    assert "--columns" in str(error.value)


@pytest.mark.parametrize(
    ("answer", "accepted"),
    [
        ("3 * 6 = <<3*6=18>>18\n#### 18", ("18",)),
        ("So $x = \\boxed{\\frac{1}{2}}$, as claimed.", ("\\frac{1}{2}",)),
        (["Paris", "City of Light"], ("Paris", "City of Light")),
        ("['Paris', 'City of Light']", ("Paris", "City of Light")),
        ("[2, 3]", ("[2, 3]",)),
        ("[ ]", ("[ ]",)),
        (0, ("0",)),
        (False, ("false",)),
    ],
)
def test_forms_of_an_answer(read, answer, accepted):
    assert read({"problem": "Which?", "target": answer}).cases[0].accepted_answers == accepted


@pytest.mark.parametrize(
    "columns",
    [
        {"choices": ["red", "green", "blue"], "answer": 1},
        {"options": ["(A) red", "(B) green", "(C) blue"], "answer": "(B)"},
        {"options": {"a": "red", "b": "green", "c": "blue"}, "correct": "b"},
        {"choices": {"text": ["red", "green", "blue"], "label": ["1", "2", "3"]}, "answerKey": "2"},
        {"options": "a ) red , b ) green , c ) blue", "correct": "b"},
        {"options": "A. red\nB. green\nC. blue", "answer": "B. green"},
        {"choices": "['red' 'green'\n 'blue']", "label": "Green"},
        {"choices": ["red", "green", "blue"], "label": [0, 1, 0]},
        {"Option 1": "red", "Option 2": "green", "Option 3": "blue", "answer": "green"},
        {"A": "red", "B": "green", "C": "blue", "D": "", "answer": "B"},
    ],
)
def test_forms_of_choices(read, columns):
    case = read({"question": "Grass?"} | columns).cases[0]
    assert (case.prompt, case.expected) == ("Grass?\n\nA. red\nB. green\nC. blue", "B")


def test_whether_a_number_is_an_index_is_decided_by_all_rows(read):
    rows = [{"question": "?", "choices": "1|2|3", "answer": answer} for answer in (2, 3)]
    assert [case.expected for case in read(as_csv(rows), "a.csv").cases] == ["B", "C"]
    with pytest.raises(UsageError, match=r"row 1 .* could be an index or a choice's text"):
        read(as_csv(rows[:1]), "a.csv")


def test_answers_that_count_from_one_are_recognized_from_rows_beyond_the_limit(read):
    rows = [{"question": "?", "choices": ["x", "y"], "answer": answer} for answer in (1, 2)]
    dataset = read(as_lines(*rows), limit=1)
    assert dataset.cases[0].expected == "A" and "from 1" in dataset.notices[0]


@pytest.mark.parametrize(
    ("value", "form", "shown"),
    [
        (2134, "00000", "02134"),
        (1 / 3, "0%", "33%"),
        (2.345, '"$"#,##0.00', "2.35"),
        (2.345, "General", "2.345"),
    ],
)
def test_an_excel_number_is_read_as_it_is_shown(read, value, form, shown):
    workbook, data = openpyxl.load_workbook(io.BytesIO(as_workbook(ROWS[0], ["?", value]))), io.BytesIO()
    workbook.active["B2"].number_format = form
    workbook.save(data)
    assert read(data.getvalue(), "a.xlsx").cases[0].expected == shown


def test_messages_give_a_system_prompt_and_examples(read):
    roles = {"system": "Add.", "user": "1 + 1", "assistant": "2"}
    messages = [{"role": role, "content": text} for role, text in (*roles.items(), ("user", "2 + 2"))]
    case = read({"input": messages, "ideal": "4"}).cases[0]
    examples = (Example("user", "1 + 1"), Example("assistant", "2"))
    assert case == Case(1, "2 + 2", "4", system="Add.", examples=examples)


def test_dotted_paths_reach_nested_values(read):
    row = {"item": {"text": "Who?"}, "answers": {"text": ["Ada", "Lovelace"]}}
    case = read(row, template=Template("Q: {item.text}"), expected="answers.text").cases[0]
    assert (case.prompt, case.accepted_answers) == ("Q: Who?", ("Ada", "Lovelace"))


def test_a_prompt_column_is_read_as_before_and_an_unused_answer_is_pointed_out(read):
    dataset = read({"prompt": "Which?", "answer": "A", "choices": ["x", "y"]})
    assert (dataset.cases, dataset.check) == ([Case(1, "Which?")], "words")
    assert "add --expected answer" in " ".join(dataset.notices)


def test_promptfoo_assertions(read):
    row = {"query": "?", "__expected1": "icontains-any: a, b", "__expected2": "llm-rubric: Is polite"}
    from_table = read(as_csv([row]), "a.csv").cases
    asserts = [{"type": "icontains-any", "value": ["a", "b"]}, {"type": "llm-rubric", "value": "Is polite"}]
    from_yaml = read(yaml.safe_dump({"tests": [{"vars": {"query": "?"}, "assert": asserts}]}), "a.yaml").cases
    expected = Case(1, "?", rubric="Is polite", assertions=(Assertion("icontains-any", ("a", "b")),))
    assert from_table == from_yaml == [expected]


def test_a_sample_is_repeatable_and_a_larger_one_contains_it(read):
    content = as_lines(*({"question": f"Row {number}"} for number in range(1, 101)))
    small, large = ([(c.source_row, c.prompt) for c in read(content, sample=n).cases] for n in (3, 10))
    assert small == [(39, "Row 39"), (51, "Row 51"), (55, "Row 55")] and set(small) < set(large)
    assert [case.prompt for case in read(content + "{broken", limit=2).cases] == ["Row 1", "Row 2"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", {"question": "a", "query": "b"}, "question or query.*--template"),
        ("a.jsonl", {"question": "a", "answer": "b", "label": "c"}, "answer or label.*--expected"),
        ("a.jsonl", as_lines(ROWS[0], {"answer": "1"}), r"row 2 \(line 2\): the column question is missing"),
        ("a.jsonl", {"question": "a", "choices": ["x", "y"], "answer": 3}, "row 1.*not one of the 2 choices"),
        ("a.jsonl", {"query": "a", "__expected": "similar(0.8): b"}, "row 1.*assertion similar is not"),
        ("a.jsonl", {"query": "a", "__expected": "python: run()"}, "row 1.*assertion python is not"),
        ("a.jsonl", {"messages": [{"role": "tool", "content": "a"}]}, "row 1.*the role tool"),
        ("a.jsonl", {"sites": ["a", "b"]}, "has no column called prompt"),
        ("a.csv", "One?,1,2,B\nWhich device?,output,input,B\nTwo?,1,2,A\n", "--columns"),
        ("a.yaml", "- vars: {input: [a, b]}\n  assert: [{type: is-json}]", "input has several values"),
        ("a.yaml", "defaultTest: {assert: []}\ntests: [vars: {input: a}]", "defaultTest is not supported"),
        ("a.json", {"dev": ROWS, "train": ROWS}, "under dev or train"),
        ("a.yaml", "- question: a\n  answer: [b\n", "line 3: this is not valid YAML"),
        ("a.yaml", "[" * 100_000, "nest"),
        ("a.xlsx", as_workbook(["question", "answer"], [None, "b"]), r"row 1 \(line 2\): there is no text"),
        ("a.xlsx", FORMS["sheet.xlsx"][:900], "damaged"),
        ("a.gz", FORMS["packed.jsonl.gz"][:30], "truncated gzip"),
        ("a.parquet", FORMS["table.parquet"][:200], "truncated Parquet"),
        ("a.parquet", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.xml", "<rows>\n<row>a</row>\n</rows>", "cannot be read"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_file_gets_an_error_that_names_the_cause(read, name, content, message):
    with pytest.raises(UsageError, match=f"(?s){message}"):
        read(content, name)
