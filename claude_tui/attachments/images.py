"""Making an image acceptable to the API, once: a refused one would fail every later turn too."""

import base64
import io
import re
import warnings
import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

from claude_tui.errors import UsageError
from claude_tui.json_values import Block
from claude_tui.project.regular_files import size_text

if TYPE_CHECKING:
    from PIL.Image import Image

LONG_SIDE = 2000  # the API's limit once a request holds over 20 images
MAX_PIXELS = 64_000_000
_EXIF_WITHIN_BYTES = 4096
# Under every platform's limit, and small enough that a chat has room for many.
_TOOL_IMAGE_BASE64_BYTES = 1_500_000

_MEDIA_TYPES = {"JPEG": "image/jpeg", "PNG": "image/png", "GIF": "image/gif", "WEBP": "image/webp"}
_ENDS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xaeB`\x82"}  # phones put more after the end
_METADATA = {"exif", "xmp", "comment", "mp", "photoshop"}
_JPEG_SEGMENTS_FOR_DRAWING = {"APP0", "APP2", "APP14"}  # density, colour profile and colour transform
# Pillow's own sniffing takes some text for an image, and hands PostScript to another program.
_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "GIF": rb"GIF8[79]a.{0,7}[\x00-\x08\x80-\xff]",
    "WEBP": rb"RIFF....WEBP",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "AVIF": rb"....ftypavi[fs]",
    "ICO": rb"\0\0\x01\0[\x01-\x20]\0...\0[\0\x01]\0",
    "JPEG2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "PSD": rb"8BPS\0\x01",
    "QOI": rb"qoif\0",
    "PPM": rb"P[56]\s+(#[^\n]*\n)*\d+\s+\d+\s+(255|65535)\s",
}


@dataclass(frozen=True)
class PreparedImage:
    data: bytes = field(repr=False)
    media_type: str
    width: int
    height: int
    note: str = ""


def image_format(head: bytes) -> str | None:
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, head[:512], re.DOTALL)), None)


def base64_size(size: int) -> int:
    return (size + 2) // 3 * 4


def image_block(data: bytes, name: str) -> Block:
    """An image as a tool result holds it."""
    picture = fit_image(data, name, _TOOL_IMAGE_BASE64_BYTES)
    encoded = base64.b64encode(picture.data).decode()
    return {"type": "image", "source": {"type": "base64", "media_type": picture.media_type, "data": encoded}}


def ready_to_send(data: bytes, block: Block, base64_limit: int) -> PreparedImage | None:
    """Return a stored image as it can be sent, or None if it cannot be made to fit.

    An attached image was fitted already. An imported one is stored as it came, so it is fitted here.
    """
    width, height = (side if isinstance(side := block.get(key), int) else 0 for key in ("width", "height"))
    has_exif = b"Exif\0\0" in data[:_EXIF_WITHIN_BYTES]
    if max(width, height) <= LONG_SIDE and base64_size(len(data)) <= base64_limit and not has_exif:
        return PreparedImage(data, block["media_type"], width, height)
    return _fitted_copy(_Stored(block["sha256"], [data]), base64_limit)


@dataclass(frozen=True)
class _Stored:
    """A cache key that compares by hash, and hands over its data so that the cache does not keep it."""

    sha256: str
    data: list[bytes] = field(compare=False)


@lru_cache(100)
def _fitted_copy(stored: _Stored, base64_limit: int) -> PreparedImage | None:
    try:
        return fit_image(stored.data.pop(), stored.sha256, base64_limit)
    except UsageError:
        return None


def fit_image(data: bytes, name: str, base64_limit: int) -> PreparedImage:
    """The same bytes if the API takes them and they hold only a picture; else an upright copy that fits."""
    from PIL import Image

    kind = image_format(data)
    if kind is None:
        raise UsageError(f"{name} is not in a known image format.", "Save it as PNG or JPEG.")
    warnings.filterwarnings("ignore", module=r"PIL\.")  # they would be printed over the screen
    try:
        return _fit(data, kind, base64_limit)
    except Image.DecompressionBombError as error:
        raise UsageError(
            f"{name} has too many pixels: the limit is {MAX_PIXELS // 10**6} megapixels.", "Scale it down."
        ) from error
    except _CannotFit as error:
        raise UsageError(f"{name} cannot be scaled to the limit of {size_text(base64_limit)}.") from error
    except Exception as error:  # Pillow's decoders raise nearly anything on bad input
        raise UsageError(
            f"{name} is a damaged, truncated or unsupported {kind} image.", "Save it again as PNG or JPEG."
        ) from error


class _CannotFit(Exception):
    pass


def _fit(data: bytes, kind: str, base64_limit: int) -> PreparedImage:
    from PIL import Image, ImageOps

    sound = _without_damaged_extras(data) if kind == "PNG" else data
    image: Image.Image = Image.open(io.BytesIO(sound), formats=[kind])
    width, height = image.size
    side = min(LONG_SIDE, max(width, height))
    image.draft(None, _scaled(image.size, side))  # a JPEG can be decoded at a fraction of its size
    if image.width * image.height > MAX_PIXELS:
        raise Image.DecompressionBombError
    if kind == "PNG":
        Image.open(io.BytesIO(sound), formats=[kind]).verify()  # loading does not notice a missing end
    several_frames = kind not in ("JPEG", "PSD") and getattr(image, "is_animated", False)
    image.load()
    fits = kind in _MEDIA_TYPES and max(width, height) <= LONG_SIDE and base64_size(len(data)) <= base64_limit
    if fits and sound == data and not _has_metadata(image) and data.endswith(_ENDS.get(kind, b"")):
        return PreparedImage(data, _MEDIA_TYPES[kind], width, height)

    changes = _what_its_metadata_changes(image)
    image = eight_bit(ImageOps.exif_transpose(image))
    if (image.width > image.height) != (width > height):
        width, height = height, width
    encoded, written, size = _shrink(
        image, side, base64_limit, photo=kind == "JPEG", quality=95 if fits else 85
    )
    if max(size) < max(width, height):
        changes.append(f"scaled from {width}×{height} to {size[0]}×{size[1]}")
    if written != kind:
        changes.append(f"converted from {kind} to {written}")
    if sound != data:
        changes.append("encoded again, without a damaged optional part")
    if not changes and not fits:
        changes.append(f"compressed from {size_text(len(data))} to {size_text(len(encoded))}")
    if several_frames:
        changes.append("first page only" if kind == "TIFF" else "first frame only")
    return PreparedImage(encoded, _MEDIA_TYPES[written], *size, ", ".join(changes))


def _without_damaged_extras(png: bytes) -> bytes:
    """A chunk whose name begins in lower case is optional, and viewers pass over one with a bad checksum."""
    kept, at = [png[:8]], 8
    while at + 12 <= len(png) and png[at + 4 : at + 8].isalpha():
        end = at + 12 + int.from_bytes(png[at : at + 4])
        chunk = png[at:end]
        if not chunk[4:5].islower() or zlib.crc32(chunk[4:-4]) == int.from_bytes(chunk[-4:]):
            kept.append(chunk)
        at = end
    return b"".join([*kept, png[at:]])


def _has_metadata(image: "Image") -> bool:
    """Anything beside what it takes to draw it."""
    segments = {name for name, _ in getattr(image, "applist", ())} - _JPEG_SEGMENTS_FOR_DRAWING
    return bool(segments or getattr(image, "text", None) or image.info.keys() & _METADATA)


def _what_its_metadata_changes(image: "Image") -> list[str]:
    """The rest of it goes unremarked: every screenshot has some."""
    from PIL.ExifTags import Base

    exif = image.getexif()
    turned = ["turned upright"] if exif.get(Base.Orientation, 1) in range(2, 9) else []
    return [*turned, "its GPS position removed"] if Base.GPSInfo in exif else turned


def _scaled(size: tuple[int, int], side: int) -> tuple[int, int]:
    factor = min(1, side / max(size))
    return max(1, round(size[0] * factor)), max(1, round(size[1] * factor))


def eight_bit(image: "Image") -> "Image":
    """RGB, or RGBA if anything shows through. The only metadata kept is a valid colour profile."""
    profile = image.info.get("icc_profile") if image.mode in ("RGB", "RGBA", "P") else None
    if image.mode.startswith(("I", "F")):
        # Converting would clip everything above 255 to white.
        image = image.convert("F")
        brightest = image.getextrema()[1]
        factor = 255 / brightest if isinstance(brightest, float) and brightest > 0 else 1
        image = image.point(lambda value: value * factor).convert("L")
    image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    if image.mode == "RGBA" and image.getchannel("A").getextrema() == (255, 255):
        image = image.convert("RGB")
    image.info = {"icc_profile": profile}
    return image


def _shrink(
    image: "Image", side: int, limit: int, *, photo: bool, quality: int
) -> tuple[bytes, str, tuple[int, int]]:
    """Screenshots stay lossless if they can; after that, compression is given up before pixels are."""
    from PIL.Image import Resampling

    lossy = "WEBP" if image.mode == "RGBA" else "JPEG"
    kinds = [lossy] if photo else ["PNG", lossy]
    while side:
        scaled = image.resize(_scaled(image.size, side), Resampling.LANCZOS, reducing_gap=3)
        for kind in kinds:
            buffer = io.BytesIO()
            scaled.save(buffer, kind, quality=quality, method=1, icc_profile=image.info["icc_profile"])
            size = base64_size(buffer.tell())
            if size <= limit:
                return buffer.getvalue(), kind, scaled.size
        kinds = [lossy]
        side = int(side * 0.95 * (limit / size) ** 0.5)
    raise _CannotFit
