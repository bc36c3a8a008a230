"""How each kind of feature is read from the cells of a table."""
