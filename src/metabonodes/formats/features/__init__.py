"""Feature tables: recognising the exports of other programs, reading them, and writing our own."""
