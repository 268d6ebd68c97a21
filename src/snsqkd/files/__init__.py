"""People's files: encodings, tables, numerals, safe outputs, and the error that names a mistake."""
