"""Files on their way into a message: finding, opening, decoding and scaling them."""
