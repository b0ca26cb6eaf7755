"""The name under which the manual offers `describe_quality`."""

from pf_fem.readers.meshes.quality import Quality, describe_quality

__all__ = ["Quality", "describe_quality"]
