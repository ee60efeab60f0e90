"""A rational model and its forms: roots, sections, state space, residues, the hold."""
