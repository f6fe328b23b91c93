"""The limit on the size of an expression with its definitions put in."""

from __future__ import annotations

from derive.errors import TooLargeError
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet
from derive.model.expression import Expr, Mul, Named


def check_expanded_size(value: Expr, snippet: Snippet) -> None:
    """Refuse an expression that is too large or deep once its definitions are substituted.

    A few lines such as b = a a, c = b b, ... grow exponentially, so sizes are counted unexpanded.
    """
    known: dict[Expr, tuple[int, int]] = {}

    def measure(node: Expr) -> tuple[int, int]:
        if node not in known:
            parts = [
                measure(c)
                for c in ((node.definition,) if isinstance(node, Named) else node.children)
            ]
            weights = (
                [abs(n) for _, n in node.powers] if isinstance(node, Mul) else [1] * len(parts)
            )
            count = sum(w * part[0] for w, part in zip(weights, parts, strict=True)) or 1
            known[node] = count, 1 + max((part[1] for part in parts), default=0)
        return known[node]

    count, depth = measure(value)
    if count > input_limits.EXPANDED_SYMBOLS or depth > 3 * input_limits.NESTING:
        most = input_limits.EXPANDED_SYMBOLS
        cause = f"with its definitions put in, this is over {most:,} symbols or too deep"
        raise snippet.error(cause, kind=TooLargeError)
