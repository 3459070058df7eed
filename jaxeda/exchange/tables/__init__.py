"""Reading tables of results, from CSV and xlsx files."""
