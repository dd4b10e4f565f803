"""Modelica to FMU. Importing this package loads neither compiler."""

from fmu.cache import cache_dir
from fmu.export.build import Build, build_fmu
from fmu.export.frontend.sources import library_path

__all__ = ["Build", "build_fmu", "cache_dir", "library_path"]
