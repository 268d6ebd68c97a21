"""Long tables of numbers as Parquet files, written after the format's specification.

With pyarrow's writer, which takes any table, a whole `export` is 1.7 times as slow. Reading is left to pyarrow.
"""
