"""The commands. Each function is one command, and its docstring is its help."""
