import base64
import io
import os
import random
import struct
import sys
import zlib
from pathlib import Path

import pytest
from PIL import Image
from pypdf import PdfWriter

from claude_tui.attachments.file_loader import MAX_FILE_BYTES, AttachmentLimits, read_file
from claude_tui.errors import UsageError

LIMITS = AttachmentLimits(image_base64_bytes=5_000_000, request_bytes=20_000_000, pdf_pages=3)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def attach(data, name="file", *, files_api=False, **limits):
    Path(name).write_bytes(data)
    (attachment,) = read_file(Path(name), name, LIMITS._replace(**limits, files_api=files_api))
    return attachment


def saved(image, kind, **options):
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def opened(attachment):
    image = Image.open(io.BytesIO(attachment.data))
    assert attachment.facts == {"width": image.width, "height": image.height}
    assert attachment.media_type == image.get_format_mimetype()
    return image


def noise(mode, side):
    return Image.frombytes(mode, (side, side), random.Random(1).randbytes(side * side * len(mode)))


def pdf(pages, password=None):
    writer, buffer = PdfWriter(), io.BytesIO()
    for _ in range(pages):
        writer.add_blank_page(100, 100)
    if password is not None:
        writer.encrypt(password, "owner")
    writer.write(buffer)
    return buffer.getvalue()


def test_text_becomes_utf8_with_lf():
    attachment = attach("café\r\n".encode("cp1252"), "a.png")
    assert (attachment.name, attachment.kind, attachment.data) == ("a.png", "text", "café\n".encode())
    assert "Windows-1252" in attachment.note


@pytest.mark.parametrize("text", ["BMW,Audi,Fiat,Seat\n", "GIF89a is a format\n", "P6 1 2", "See %PDF-1.7"])
def test_text_that_starts_like_another_format_is_text(text):
    assert attach(text.encode()).kind == "text"


def test_long_text_is_measured_as_utf8_and_uploaded_if_it_can_be():
    assert attach(("a" * 900).encode("utf-16"), text_bytes=1000).kind == "text"
    with pytest.raises(UsageError, match=r"2 kB; the limit for text in a message is 1 kB"):
        attach(b"a,b\n" * 500, request_bytes=1000)
    upload = attach(b"a,b\n" * 500, files_api=True, text_bytes=1000)
    assert (upload.kind, upload.media_type, upload.data) == ("file", "text/plain", b"a,b\n" * 500)
    assert "too long" in upload.note


def test_other_data_needs_code_execution():
    data = b"PK\3\4" + bytes(100)
    with pytest.raises(UsageError, match="turn on code execution"):
        attach(data)
    assert attach(data, "a.zip", files_api=True).kind == "file"
    assert attach(data, "a.png", files_api=True).media_type == "application/octet-stream"
    with pytest.raises(UsageError, match="HEIC"):
        attach(b"\0\0\0\x18ftypheic" + bytes(100))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF", "WEBP"])
def test_an_image_that_fits_is_untouched(kind):
    data = saved(Image.new("RGB", (2000, 20), "red"), kind)
    attachment = attach(data, "misnamed.txt")
    assert (attachment.kind, attachment.data, attachment.note) == ("image", data, "")
    assert opened(attachment).format == kind


@pytest.mark.parametrize("kind", ["BMP", "TIFF", "ICO", "PPM", "QOI"])
def test_other_formats_are_converted(kind):
    attachment = attach(saved(Image.new("RGB", (32, 32), "red"), kind))
    assert attachment.note == f"converted from {kind} to PNG"
    assert opened(attachment).getpixel((0, 0)) == (255, 0, 0)


def test_scaling_keeps_a_photo_upright():
    image, exif = Image.new("RGB", (4400, 440), "blue"), Image.Exif()
    image.paste("red", (0, 0, 2200, 440))
    exif[0x0112] = 6  # its left side is the top
    attachment = attach(saved(image, "JPEG", exif=exif))
    assert attachment.note == "rotated upright, scaled from 440×4400 to 200×2000"
    assert opened(attachment).getpixel((100, 10))[0] > 200
    assert not opened(attachment).getexif()


@pytest.mark.parametrize(("mode", "options"), [("RGBA", {}), ("LA", {}), ("P", {"transparency": 0})])
def test_scaling_keeps_transparency(mode, options):
    image = opened(attach(saved(Image.new(mode, (9000, 1)), "PNG", **options)))
    assert image.size == (2000, 1) and image.getpixel((0, 0))[3] == 0


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
@pytest.mark.parametrize("share", [1.1, 0.02])
def test_the_limit_is_on_the_base64_size(mode, share):
    data = saved(noise(mode, 200), "PNG")
    limit = int(len(data) * share)
    attachment = attach(data, image_base64_bytes=limit)
    assert len(base64.b64encode(attachment.data)) <= limit
    assert opened(attachment).mode == mode and attachment.note


def test_sixteen_bit_grey_is_not_clipped():
    image = Image.new("I;16", (2, 1), 60_000)
    image.putpixel((0, 0), 30_000)
    assert opened(attach(saved(image, "TIFF"))).getpixel((0, 0))[0] == 127


def test_lost_frames_are_reported():
    first, second = (Image.new("RGB", (2400, 10), colour) for colour in ("red", "blue"))
    assert "first frame only" in attach(saved(first, "GIF", save_all=True, append_images=[second])).note


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF", "WEBP", "BMP"])
def test_a_truncated_image_is_refused(kind):
    data = saved(noise("RGB", 64), kind)
    with pytest.raises(UsageError, match="truncated"):
        attach(data[: len(data) // 2], files_api=True)


@pytest.mark.parametrize("side", [10_000, 100_000])
def test_a_decompression_bomb_is_refused_by_its_header(side):
    data = saved(Image.new("1", (1, 1)), "PNG")
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    with pytest.raises(UsageError, match="64 megapixels"):
        attach(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])


def test_pdfs():
    data = pdf(3)
    attachment = attach(data)
    assert (attachment.kind, attachment.data, attachment.facts) == ("pdf", data, {"pages": 3})
    for bad, reason in [
        (pdf(4), "4 pages; the limit is 3"),
        (pdf(0), "no pages"),
        (pdf(1, "password"), "encrypted"),
        (pdf(1, ""), "encrypted"),
        (data[:200], "damaged"),
    ]:
        with pytest.raises(UsageError, match=reason):
            attach(bad)
    with pytest.raises(UsageError, match="limit for a PDF"):
        attach(data, request_bytes=len(data) + 1)


@posix
@pytest.mark.parametrize("files_api", [False, True])
@pytest.mark.parametrize("head", [b"text", b"%PDF-1.7", b"\xff\xd8\xff"])
def test_a_huge_file_is_refused_by_its_size(head, files_api):
    Path("huge").write_bytes(head)
    os.truncate("huge", 50 * MAX_FILE_BYTES)
    with pytest.raises(UsageError, match="huge is 5 GB; the limit"):
        read_file(Path("huge"), "huge", LIMITS._replace(files_api=files_api))
    Path("huge").unlink()


@pytest.mark.parametrize(
    ("data", "said"), [(b"", "empty"), (b"\xef\xbb\xbf", "only whitespace"), (b" \r\n", "only whitespace")]
)
def test_an_empty_file_is_refused(data, said):
    with pytest.raises(UsageError, match=said):
        attach(data, files_api=True)


@posix
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("missing", "does not exist"),
        (".", "is a folder"),
        ("fifo", "pipe"),
        (os.devnull, "device"),
        ("loop", "Could not read"),
        ("a\0b", "not a valid path"),
    ],
)
def test_what_is_not_a_readable_file_is_refused(name, reason):
    os.mkfifo("fifo")
    Path("loop").symlink_to("loop")
    with pytest.raises(UsageError, match=reason):
        read_file(Path(name), name, LIMITS._replace(files_api=True))
