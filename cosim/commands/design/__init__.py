"""From an FMU and the names of its signals to two tested controllers and the study that holds them."""

from cosim.commands.design.designing import design_controllers

__all__ = ["design_controllers"]
