"""How far a method is from a reference or from the truth: `compare`, and the scores."""
