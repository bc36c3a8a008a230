"""The state folder: where it is, the file in it, and what that file records."""
