"""The one reader of tables, for counts, a lab's logs and monitors' logs alike. `layout.read_table` is the way in."""
