"""The report: one HTML page, with LaTeX, CSV and figures beside it."""

from jaxeda.analysis.report.folder import write_report

__all__ = ["write_report"]
