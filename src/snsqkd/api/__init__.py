"""The public functions, a file for each job. They check their arguments, and call another folder."""
