"""Laws that are stated in other laws, and laws with an index, such as G[n]."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from derive.model.expression import Call, Expr, Integral, Sym, integral
from derive.model.operators import Bound, LawFunction, whole_number
from derive.model.ranged import Member, member_name
from derive.model.traversal import rewrite, substitute


class DeclaredLaw(Expr):
    """A law of the model as an argument of another, such as the X of scaled(X, 2)."""

    def __init__(self, name: str):
        self.name = name
        self._identify("declared law", name)

    def __repr__(self) -> str:
        return self.name


class LawIndex(Bound):
    """The n of "G[n]" = "erlang(2, n mu)". It is known by its law and place, and prints as `name`."""

    def __init__(self, name: str, law: str, place: int):
        self.name, self.law, self.place = name, law, place
        self._identify("law index", law, place)


class LawMember(str):
    """The name of a member whose indices are still expressions, such as G[n + 1]."""

    member: Member

    def __new__(cls, member: Member) -> LawMember:
        name = super().__new__(cls, repr(member))
        name.member = member
        return name

    def __reduce__(self) -> tuple[type[LawMember], tuple[Member]]:
        return LawMember, (self.member,)


class OfMembers(Call):
    """OfMembers(value, *members): an integral or a function of indexed laws, for these members.

    `value` names each law without its index. Build it with `of_members`.
    """

    spelling = "of members"

    @property
    def members(self) -> list[Member]:
        return [member for member in self.args[1:] if isinstance(member, Member)]

    def rebuild(self, children: Sequence[Expr]) -> Expr:
        return of_members(children[0], [x for x in children[1:] if isinstance(x, Member)])

    def spelt(self, name: Callable[[Member], str] = LawMember) -> Expr:
        """The value with the name of each member in the place of its law."""
        return renamed(self.args[0], {member.name: name(member) for member in self.members})


def renamed(node: Expr, names: dict[str, str]) -> Expr:
    """An integral or a function of laws, for the laws of other names."""
    if isinstance(node, Integral):
        factors = (
            factor._replace(name=names.get(factor.name, factor.name)) for factor in node.factors
        )
        return integral(node.rates, factors)
    assert isinstance(node, LawFunction)
    return type(node)(Sym(names.get(node.law, node.law)), node.argument)


def _own_laws(node: Expr) -> list[str]:
    if isinstance(node, Integral):
        return [factor.name for factor in node.factors]
    return (
        [node.args[0].name]
        if isinstance(node, LawFunction) and isinstance(node.args[0], Sym)
        else []
    )


def at_indices(value: Expr, law: str, indices: Sequence[Expr]) -> Expr:
    """An argument of an indexed law, for one member."""
    return substitute(value, {LawIndex("", law, i): index for i, index in enumerate(indices)})


def of_members(value: Expr, members: Sequence[Member]) -> Expr:
    """A value in indexed laws, for one member of each. A member at whole numbers is a plain law."""
    for member in members:
        value = at_indices(value, member.name, member.indices)

    def visit(node: Expr) -> Expr:
        if isinstance(node, OfMembers):
            return node
        node = node.rebuild([visit(child) for child in node.children]) if node.children else node
        own, left = _own_laws(node), []
        for member in (member for member in members if member.name in own):
            numbers = [n for n in map(whole_number, member.indices) if n is not None]
            if len(numbers) == len(member.indices):
                node = renamed(node, {member.name: member_name(member.name, numbers)})
            else:
                left.append(member)
        return OfMembers(node, *left) if left else node

    return visit(value)


def with_open_indices(value: Expr) -> Expr:
    """The value with an `OfMembers` for each use of a `LawMember`, so that indices can be put in.

    Raises LookupError if one integral has two members of the same law.
    """

    def rule(node: Expr) -> Expr | None:
        found = {name: name.member for name in _own_laws(node) if isinstance(name, LawMember)}
        if not found:
            return None
        if len({member.name for member in found.values()}) < len(found):
            raise LookupError(" and ".join(found))
        plain = renamed(node, {name: member.name for name, member in found.items()})
        return of_members(plain, list(found.values()))

    return rewrite(value, rule)
