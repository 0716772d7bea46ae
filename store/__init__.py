"""The store: a DuckDB database and files, with their migrations, queries and upkeep."""
