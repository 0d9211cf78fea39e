"""What the user asks for: exposures, time effects, penalties and formulas, and the terms that they make."""
