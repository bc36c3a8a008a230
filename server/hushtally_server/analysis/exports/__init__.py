"""Exported reports: `reading` parses the file, and `export` asks questions of what it holds."""
