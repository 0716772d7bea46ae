"""Reading and writing the tables, with a file for each group of them."""
