"""Commands for maintainers. Run them from the root of the repository, as `python -m tools.NAME`."""
