"""Propose a layout for a file, with the reasons and the open questions."""
