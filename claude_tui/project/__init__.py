"""Work with a chat's project folder: its ignore rules, its possible secrets, and searching its files."""
