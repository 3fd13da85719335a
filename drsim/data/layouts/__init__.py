"""Layouts as data: their keys, their TOML files, and the ones that are known by name."""
