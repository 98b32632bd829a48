"""Contact traces in the forms that people have them. docs/movement.md lists the forms."""
