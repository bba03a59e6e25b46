"""The papers' simulations, and the size and power of our tests. docs/replications.md has them."""
