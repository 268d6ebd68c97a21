"""How often a bound fails."""
