"""Talking to the server. Nothing here can import a type that holds a true value."""
