"""Moved to derive.language.text.spelling."""  # SHIM

from derive.language.text.spelling import declared, is_name, respell

__all__ = ["declared", "is_name", "respell"]
