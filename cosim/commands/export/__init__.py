"""`thermoloop export`: a study's controller as an FMU or as C."""

from cosim.commands.export.exporting import Export, export_controller

__all__ = ["Export", "export_controller"]
