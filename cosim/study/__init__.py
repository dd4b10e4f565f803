"""Study files: their keys, and how they are found, read and changed."""

from cosim.study.loading import load_study, parse_study
from cosim.study.schema import Study

__all__ = ["Study", "load_study", "parse_study"]
