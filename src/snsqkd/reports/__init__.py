"""Tables, plots and the report page, for the terminal and for Python alike."""
