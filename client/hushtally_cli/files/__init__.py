"""Reading users' files, as people really save them. No other code decodes or parses one."""
