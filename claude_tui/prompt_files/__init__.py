"""The Markdown files that users write for the model: instructions such as CLAUDE.md, and saved prompts."""
