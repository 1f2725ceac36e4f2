"""What a single cell or name says: a number, a unit, a lineage, a formula or a description."""
