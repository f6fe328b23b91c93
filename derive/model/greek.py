"""Greek letters and their names."""

_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_MORE = "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"

GREEK: dict[str, str] = dict(
    zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", f"{_NAMES} {_MORE}".split(), strict=True)
)
GREEK_NAMES: dict[str, str] = {name: letter for letter, name in GREEK.items()}
