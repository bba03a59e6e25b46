"""Every figure by name: its options, when it applies, and how it is drawn from a study."""
