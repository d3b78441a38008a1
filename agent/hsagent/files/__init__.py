"""Reads and writes small files safely: through power cuts, editors and spreadsheets."""
