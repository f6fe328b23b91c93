"""The laws of a counterexample, as a reader would write them."""

from __future__ import annotations

from dataclasses import replace

from derive.audit.findings import Counterexample
from derive.language.claims.records import Claim
from derive.language.models.ranged_terms import member_of
from derive.model.records import Distribution


def with_rules(witness: Counterexample, claim: Claim) -> Counterexample:
    """The members of a law with an index are given as one, where they follow a rule."""
    indexed = claim.model.indexed_laws
    counts = {name: len(law.indices) for name, law in indexed.items()}
    members = {name: member_of(name, counts) for name in witness.laws}
    laws = dict(witness.laws)
    for family, declared in indexed.items():
        own = {
            name: tuple(int(repr(index)) for index in found.indices)
            for name, found in members.items()
            if found.name == family and found.indices
        }
        rules: list[Distribution | None] = [claim.laws.get(family), declared.default]
        if len(own) > 1:
            rules.append(witness.laws[list(own)[-1]])  # All may have one law.
        followers = {
            rule: [name for name, at in own.items() if witness.laws[name] == rule.at(family, at)]
            for rule in rules
            if rule
        }
        best = max(followers, key=lambda rule: len(followers[rule]), default=None)
        if best and 2 * len(followers[best]) > len(own):
            dropped = {family, *followers[best]}
            laws = {declared.written: best} | {n: x for n, x in laws.items() if n not in dropped}
    return replace(witness, laws=laws)
