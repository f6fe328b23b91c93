"""Files to text and TOML values that know their line."""
