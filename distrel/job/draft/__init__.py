"""A first job for a function, a deck or a case folder, which `distrel init` writes."""
