"""Long tables of numbers as Parquet files, written after the format's specification.

With pyarrow's writer, a whole `export` takes over one and a half times as long. Reading is left to pyarrow, and so are
an ensemble's tables, which hold text.
"""
