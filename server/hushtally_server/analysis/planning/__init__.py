"""Before collecting: which mechanism to use, and how many users a question needs."""
