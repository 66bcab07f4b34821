"""The installed parts, for a program or a part that looks them up."""

from fitkit_core.parts.registry import Kind, create, installed, name_of

__all__ = ["Kind", "create", "installed", "name_of"]
