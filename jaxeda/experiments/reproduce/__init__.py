"""The papers' experiments, and what our runs say of them."""
