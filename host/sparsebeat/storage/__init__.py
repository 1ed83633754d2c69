"""The files that sparsebeat keeps: models and recordings. docs/formats.md describes both."""
