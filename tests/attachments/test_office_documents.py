"""Word, Excel and PowerPoint files are sent as text, unless code execution is on."""

import datetime
import io
import zipfile

import openpyxl
import pptx
import pytest

from tests.importers.samples import png
from tests.support.cli import run_cli

WORD = """<w:document xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"><w:body>
<w:p><w:pPr><w:pStyle w:val="Heading1"/></w:pPr><w:r><w:t>Notice period</w:t></w:r></w:p>
<w:p><w:del w:id="1"><w:r><w:delText>60</w:delText></w:r></w:del><w:r><w:t>30 días</w:t></w:r></w:p>
</w:body></w:document>"""


def archive(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in ({"[Content_Types].xml": "<Types/>"} | members).items():
            file.writestr(name, content)
    return buffer.getvalue()


def attach(api, name):
    result = run_cli("ask", "--attach", name, "Read this")
    assert result.status == 0, result.err
    return api.calls[-1].body["messages"][0]["content"][0]["text"], result.err


def test_word(api, home):
    (home / "a.docx").write_bytes(archive({"word/document.xml": WORD, "word/header1.xml": "<a/>"}))
    text, notice = attach(api, "a.docx")
    assert "# Notice period\n\n30 días" in text
    assert "without its layout, the text that tracked changes delete and 1 page header or footer" in notice


def test_excel(api, home):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Day", None, "Share", "Note", "Sum"])
    workbook.active.append([datetime.date(2026, 3, 1), None, 0.07, "a|b\nc", "=1+2"])
    workbook.active["C2"].number_format = "0%"
    workbook.active.cell(3, 3, 5).number_format = "0\\%"
    workbook.create_sheet("Far").cell(90_000, 2_000, 0.1 + 0.2)
    workbook.save(home / "a.xlsx")
    text, notice = attach(api, "a.xlsx")
    assert "| 2026-03-01 | 7% | a\\|b<br>c | =1+2 |" in text and "## Sheet: Far\n\n| 0.3 |" in text
    assert "|  | 5 |" in text and "formatting" in notice


def test_powerpoint(api, home):
    deck = pptx.Presentation()
    slide = deck.slides.add_slide(deck.slide_layouts[1])
    slide.shapes.title.text = "Plan"
    slide.shapes.add_group_shape().shapes.add_textbox(0, 0, 9, 9).text = "In a group"
    slide.shapes.add_picture(io.BytesIO(png()), 0, 0)
    slide.notes_slide.notes_text_frame.text = "Go slowly"
    deck.save(home / "a.pptx")
    text, notice = attach(api, "a.pptx")
    assert "## Slide 1\n\nPlan\n\nIn a group\n\nSpeaker notes: Go slowly" in text and "1 image" in notice


def test_with_code_execution_the_file_itself_is_uploaded(api, home):
    (home / "a.docx").write_bytes(archive({"word/document.xml": WORD}))
    assert run_cli("ask", "--tool", "code_execution", "--attach", "a.docx", "Read").status == 0
    assert api.calls[0].body["messages"][0]["content"][0]["type"] == "container_upload"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: archive({"word/document.xml": WORD})[:-30], "damaged or truncated"),
        (lambda: archive({"word/document.xml": WORD[:150]}), "damaged or truncated"),
        (lambda: archive({"word/document.xml": " " * 30_000_000}), "unpacks to 30 MB; the limit is 20 MB"),
        (lambda: archive({"word/document.xml": "<w:p/>" * 200_000}), "limit of 150,000 XML elements"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "has a password, or is in the format of Office 2003"),
        (lambda: archive({"other.bin": bytes(99)}), "is not text, an image or a PDF"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(api, home, make, words):
    (home / "a.docx").write_bytes(make())
    result = run_cli("ask", "--attach", "a.docx", "Read")
    assert result.status == 2 and words in result.err and not api.calls
