"""`python -m snsqkd` is the command line."""

from snsqkd.cli.main import main

main()
