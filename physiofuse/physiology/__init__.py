"""The measures of the body in the field's own names and units, for a table. `docs/measures.md` defines each."""
