"""Convert and scale images so that the API accepts them.

This is done once, in advance, because a rejected image would make every later turn of the chat fail too.
"""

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
from claude_tui.project.regular_files import format_size

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_SIDE_PIXELS = 2000  # The API's limit for a request that has more than 20 images.
MAX_PIXELS = 64_000_000
_EXIF_SEARCH_BYTES = 4096
# This is under every platform's limit, and small enough that a chat has room for many images.
_TOOL_IMAGE_BASE64_BYTES = 1_500_000

_MEDIA_TYPES = {"JPEG": "image/jpeg", "PNG": "image/png", "GIF": "image/gif", "WEBP": "image/webp"}
_END_MARKERS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xaeB`\x82"}  # Phones append more data after these.
_METADATA_KEYS = {"exif", "xmp", "comment", "mp", "photoshop"}
_JPEG_SEGMENTS_FOR_DRAWING = {"APP0", "APP2", "APP14"}  # Density, color profile and color transform.
# Pillow's own format detection mistakes some text for an image, and passes PostScript to another program.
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
    """An image in a format and size that the API accepts. `note` describes any changes that were made."""

    data: bytes = field(repr=False)
    media_type: str
    width: int
    height: int
    note: str = ""


def image_format(head: bytes) -> str | None:
    """Return the image format, such as "PNG", that a file's first bytes indicate, or None if unknown."""
    for name, mark in _SIGNATURES.items():
        if re.match(mark, head[:512], re.DOTALL):
            return name
    return None


def base64_size(size: int) -> int:
    """Return the length of `size` bytes after base64 encoding."""
    return (size + 2) // 3 * 4


def image_block(data: bytes, name: str) -> Block:
    """Return the image as a content block for a tool result, converted and scaled if necessary."""
    picture = fit_image(data, name, _TOOL_IMAGE_BASE64_BYTES)
    encoded = base64.b64encode(picture.data).decode()
    return {"type": "image", "source": {"type": "base64", "media_type": picture.media_type, "data": encoded}}


def prepare_stored_image(data: bytes, block: Block, base64_limit: int) -> PreparedImage | None:
    """Return a saved image in a form that the API accepts, or None if that is impossible.

    `data` is the image's bytes, and `block` gives its media type and dimensions. An image that is too large
    or has EXIF metadata is converted or scaled down.
    """
    # Attached images were converted before they were saved, but imported ones were saved unchanged.
    sides = (block.get("width"), block.get("height"))
    width, height = (side if isinstance(side, int) else 0 for side in sides)
    has_exif = b"Exif\0\0" in data[:_EXIF_SEARCH_BYTES]
    if max(width, height) <= MAX_SIDE_PIXELS and base64_size(len(data)) <= base64_limit and not has_exif:
        return PreparedImage(data, block["media_type"], width, height)
    return _fit_image_cached(_ImageCacheKey(block["sha256"], [data]), base64_limit)


@dataclass(frozen=True)
class _ImageCacheKey:
    """A key for `lru_cache` that identifies an image by its hash.

    The key also carries the image's bytes, as the only item in the list `data`. The cached function removes
    them from the list, so that the cache does not keep them in memory.
    """

    sha256: str
    data: list[bytes] = field(compare=False)


@lru_cache(100)
def _fit_image_cached(stored: _ImageCacheKey, base64_limit: int) -> PreparedImage | None:
    try:
        return fit_image(stored.data.pop(), stored.sha256, base64_limit)
    except UsageError:
        return None


def fit_image(data: bytes, name: str, base64_limit: int) -> PreparedImage:
    """Convert an image so that the API accepts it and its base64 form is at most `base64_limit` bytes.

    An image that already meets both conditions and has no metadata is not changed. Any other image is rotated
    upright, and scaled or converted as needed. Raise `UsageError` if the image cannot be converted.
    """
    from PIL import Image

    kind = image_format(data)
    if kind is None:
        raise UsageError(f"{name} is not in a known image format.", "Save it as PNG or JPEG.")
    warnings.filterwarnings("ignore", module=r"PIL\.")  # Warnings would be printed over the screen.
    try:
        return _fit(data, kind, base64_limit)
    except Image.DecompressionBombError as error:
        raise UsageError(
            f"{name} has too many pixels: the limit is {MAX_PIXELS // 10**6} megapixels.", "Scale it down."
        ) from error
    except _CannotFit as error:
        raise UsageError(f"{name} cannot be scaled to the limit of {format_size(base64_limit)}.") from error
    except Exception as error:  # On bad input, Pillow can raise almost any exception.
        raise UsageError(
            f"{name} is a damaged, truncated or unsupported {kind} image.", "Save it again as PNG or JPEG."
        ) from error


class _CannotFit(Exception):
    """Raised when an image is over the byte limit however far it is scaled down."""


def _fit(data: bytes, kind: str, base64_limit: int) -> PreparedImage:
    from PIL import Image, ImageOps

    repaired = _drop_damaged_chunks(data) if kind == "PNG" else data
    image: Image.Image = Image.open(io.BytesIO(repaired), formats=[kind])
    width, height = image.size
    side = min(MAX_SIDE_PIXELS, max(width, height))
    image.draft(None, _scaled_size(image.size, side))  # A JPEG can be decoded at a fraction of its size.
    if image.width * image.height > MAX_PIXELS:
        raise Image.DecompressionBombError
    if kind == "PNG":
        # Loading alone does not detect a truncated file.
        Image.open(io.BytesIO(repaired), formats=[kind]).verify()
    has_several_frames = kind not in ("JPEG", "PSD") and getattr(image, "is_animated", False)
    image.load()
    fits = (
        kind in _MEDIA_TYPES
        and max(width, height) <= MAX_SIDE_PIXELS
        and base64_size(len(data)) <= base64_limit
    )
    if fits and repaired == data and not _has_metadata(image) and data.endswith(_END_MARKERS.get(kind, b"")):
        return PreparedImage(data, _MEDIA_TYPES[kind], width, height)

    changes = _describe_metadata_changes(image)
    image = to_eight_bit(ImageOps.exif_transpose(image))
    if (image.width > image.height) != (width > height):
        width, height = height, width
    quality = 95 if fits else 85
    encoded, output_kind, size = _shrink(image, side, base64_limit, photo=kind == "JPEG", quality=quality)
    if max(size) < max(width, height):
        changes.append(f"scaled from {width}×{height} to {size[0]}×{size[1]}")
    if output_kind != kind:
        changes.append(f"converted from {kind} to {output_kind}")
    if repaired != data:
        changes.append("re-encoded to remove damaged metadata")
    if not changes and not fits:
        changes.append(f"compressed from {format_size(len(data))} to {format_size(len(encoded))}")
    if has_several_frames:
        changes.append("first page only" if kind == "TIFF" else "first frame only")
    return PreparedImage(encoded, _MEDIA_TYPES[output_kind], *size, ", ".join(changes))


def _drop_damaged_chunks(png: bytes) -> bytes:
    """Return the PNG without any optional chunk that has a bad checksum. Image viewers skip those too.

    A chunk is optional if its name begins with a lowercase letter.
    """
    chunks = [png[:8]]
    offset = 8
    while offset + 12 <= len(png) and png[offset + 4 : offset + 8].isalpha():
        end = offset + 12 + int.from_bytes(png[offset : offset + 4])
        chunk = png[offset:end]
        if not chunk[4:5].islower() or zlib.crc32(chunk[4:-4]) == int.from_bytes(chunk[-4:]):
            chunks.append(chunk)
        offset = end
    return b"".join([*chunks, png[offset:]])


def _has_metadata(image: "Image") -> bool:
    """Return True if the image contains any information that is not needed to draw it."""
    segments = {name for name, _ in getattr(image, "applist", ())} - _JPEG_SEGMENTS_FOR_DRAWING
    return bool(segments or getattr(image, "text", None) or image.info.keys() & _METADATA_KEYS)


def _describe_metadata_changes(image: "Image") -> list[str]:
    """Return notes for the user if the image will be rotated or will lose its GPS position.

    The removal of other metadata is not mentioned, because every screenshot has some.
    """
    from PIL.ExifTags import Base

    exif = image.getexif()
    changes = []
    if exif.get(Base.Orientation, 1) in range(2, 9):
        changes.append("rotated upright")
    if Base.GPSInfo in exif:
        changes.append("GPS location removed")
    return changes


def _scaled_size(size: tuple[int, int], side: int) -> tuple[int, int]:
    factor = min(1, side / max(size))
    return max(1, round(size[0] * factor)), max(1, round(size[1] * factor))


def to_eight_bit(image: "Image") -> "Image":
    """Convert an image to 8-bit RGB, or to RGBA if any part of it is transparent.

    The only metadata that is kept is a valid color profile.
    """
    profile = image.info.get("icc_profile") if image.mode in ("RGB", "RGBA", "P") else None
    if image.mode.startswith(("I", "F")):
        # Converting directly would clip every value above 255 to white.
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
    """Encode the image in at most `limit` bytes of base64. Return its bytes, format and size in pixels.

    The image is first scaled so that its longer side is at most `side` pixels. If `photo` is false, as for a
    screenshot, lossless PNG is tried first. Lossy compression at `quality` is tried next. If the result is
    still too large, the image is scaled down further.
    """
    from PIL.Image import Resampling

    lossy = "WEBP" if image.mode == "RGBA" else "JPEG"
    kinds = [lossy] if photo else ["PNG", lossy]
    while side:
        scaled = image.resize(_scaled_size(image.size, side), Resampling.LANCZOS, reducing_gap=3)
        for kind in kinds:
            buffer = io.BytesIO()
            scaled.save(buffer, kind, quality=quality, method=1, icc_profile=image.info["icc_profile"])
            size = base64_size(buffer.tell())
            if size <= limit:
                return buffer.getvalue(), kind, scaled.size
        kinds = [lossy]
        side = int(side * 0.95 * (limit / size) ** 0.5)
    raise _CannotFit
