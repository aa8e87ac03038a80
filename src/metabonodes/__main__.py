"""`python -m metabonodes` is the `metabonodes` command."""

from metabonodes.cli.main import main

main()
