"""A picture as a few pixels, for a terminal to show."""

import io
import warnings

COLUMNS = 48
ROWS = 24  # of pixels, two to a line

Pixels = tuple[tuple[str, ...], ...]
"""Rows of colours such as "#d97757". The number of rows is even."""


def preview(data: bytes) -> Pixels:
    """Empty if it is no image, or a damaged or huge one."""
    from PIL import Image, ImageOps

    from claude_tui.attachments.images import MAX_PIXELS, eight_bit, image_format

    if (kind := image_format(data)) is None:
        return ()
    warnings.filterwarnings("ignore", module=r"PIL\.")  # they would be printed over the screen
    try:
        image: Image.Image = Image.open(io.BytesIO(data), formats=[kind])
        image.draft(None, (4 * COLUMNS, 4 * COLUMNS))
        if image.width * image.height > MAX_PIXELS:
            return ()
        image = eight_bit(ImageOps.exif_transpose(image)).convert("RGBA")
        scale = min(1, COLUMNS / image.width, ROWS / image.height)
        width, height = max(1, round(image.width * scale)), 2 * max(1, round(image.height * scale / 2))
        small = image.resize((width, height), Image.Resampling.BOX)
    except Exception:  # Pillow's decoders raise nearly anything on bad input
        return ()
    # What shows through a plot is meant to be paper.
    colors = (
        Image.alpha_composite(Image.new("RGBA", small.size, "white"), small).convert("RGB").tobytes().hex()
    )
    pixels = [f"#{colors[at : at + 6]}" for at in range(0, len(colors), 6)]
    return tuple(tuple(pixels[row * width : (row + 1) * width]) for row in range(height))
