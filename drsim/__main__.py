"""`python -m drsim`."""

from drsim.cli import main

main()
