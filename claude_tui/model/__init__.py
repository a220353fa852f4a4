"""The data model: sessions, messages, restrictions and costs as plain values."""
