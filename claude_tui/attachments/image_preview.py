"""Shrink an image to a small grid of pixels that a terminal can show."""

import io
import warnings

COLUMNS = 48
ROWS = 24  # Rows of pixels. Each line of the terminal shows two.

Pixels = tuple[tuple[str, ...], ...]
"""Rows of colors such as "#d97757". The number of rows is even."""


def preview(data: bytes) -> Pixels:
    """Return a thumbnail of an image, as rows of "#rrggbb" colors.

    Return an empty tuple if the data is not an image, or if the image is damaged or too large.
    """
    from PIL import Image, ImageOps

    from claude_tui.attachments.images import MAX_PIXELS, image_format, to_eight_bit

    kind = image_format(data)
    if kind is None:
        return ()
    warnings.filterwarnings("ignore", module=r"PIL\.")  # Warnings would be printed over the screen.
    try:
        image: Image.Image = Image.open(io.BytesIO(data), formats=[kind])
        image.draft(None, (4 * COLUMNS, 4 * COLUMNS))
        if image.width * image.height > MAX_PIXELS:
            return ()
        image = to_eight_bit(ImageOps.exif_transpose(image)).convert("RGBA")
        scale = min(1, COLUMNS / image.width, ROWS / image.height)
        width = max(1, round(image.width * scale))
        height = 2 * max(1, round(image.height * scale / 2))
        small = image.resize((width, height), Image.Resampling.BOX)
    except Exception:  # On bad input, Pillow can raise almost any exception.
        return ()
    # The transparent parts of a plot are meant to be white, like paper.
    background = Image.new("RGBA", small.size, "white")
    colors = Image.alpha_composite(background, small).convert("RGB").tobytes().hex()
    pixels = [f"#{colors[offset : offset + 6]}" for offset in range(0, len(colors), 6)]
    return tuple(tuple(pixels[row * width : (row + 1) * width]) for row in range(height))
