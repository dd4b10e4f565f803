"""Reports: one HTML file that opens offline."""

from cosim.report.page import Section, write_report

__all__ = ["Section", "write_report"]
