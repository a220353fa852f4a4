"""Mermaid diagrams: validating their source, and drawing them in box characters."""
