"""The report: one HTML page, with LaTeX, CSV and figures beside it."""
