"""Pictures, drawn with Altair."""
