"""The configuration file: its reader, its keys, and the examples that `init` writes."""
