"""The passing of paths from one command to the next, as in `wos run c.yaml | wos reuse`.

paths       printing a path, and reading one
upstream    whether standard input comes from a command that will print one
marks       what a command notes on its pipe, for the next to find even after it has ended
"""
