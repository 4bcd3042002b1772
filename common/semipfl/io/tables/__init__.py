"""Users' own tables, in whatever form a logger or a spreadsheet saved them."""
