"""The study folder, and the Results that read it. docs/architecture.md gives the format."""
