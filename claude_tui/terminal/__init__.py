"""Low-level terminal input and output, handled as plain text and bytes."""
