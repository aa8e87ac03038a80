"""The `metabonodes` command."""
