"""Local searches, which are phases of `auto`."""
