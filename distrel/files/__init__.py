"""Reading text, TOML and CSV files as people save them."""
