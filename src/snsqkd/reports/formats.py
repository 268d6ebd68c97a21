"""The formats of plots. They stand apart so that arguments can be checked without loading Matplotlib."""

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
