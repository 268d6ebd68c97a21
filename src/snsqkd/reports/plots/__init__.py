"""The figures. Each is a function that draws on given axes; `panels` says which a result has."""
