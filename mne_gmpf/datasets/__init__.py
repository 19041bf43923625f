"""A template head, built from files that MNE and nilearn ship: no download."""

from ._forward import make_template_forward
from ._head import HeadModel, make_template_head

__all__ = ["HeadModel", "make_template_forward", "make_template_head"]
