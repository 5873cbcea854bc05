"""The language of expressions, which never reaches Python's own parser."""
