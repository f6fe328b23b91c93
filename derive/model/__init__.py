"""Frozen records for models, and the expressions they are made of."""

from derive.model.expression import Expr
from derive.model.printing import text

Expr.to_text = text
