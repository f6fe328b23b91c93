"""What a paper prints about the other models that its tables use."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from derive.errors import DeriveError
from derive.language.claims.claims_file import load_claims
from derive.language.claims.records import Claim, ClaimsFile, TableClaim


def companion_claims(file: ClaimsFile, chosen: Sequence[Claim]) -> list[Claim]:
    """From NAME.claims.toml beside the file, for each other model NAME in a chosen table.

    They serve only to explain tables, so a file that is missing or faulty is passed over.
    """
    if file.folder is None:
        return []
    names = {name for claim in chosen if isinstance(claim, TableClaim) for name in claim.others}
    found: list[Claim] = []
    for name in sorted(names - {file.model.name}):
        with suppress(DeriveError):
            claims = load_claims(file.folder / f"{name}.claims.toml").claims
            found += [claim for claim in claims if claim.model.name == name]
    return found
