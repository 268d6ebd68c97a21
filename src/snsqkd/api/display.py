"""Lets results show themselves. Every public function that returns one imports this module.

A notebook asks the object itself how it looks, but results lie below `reports` and may not import it. So the two
are joined here, above both.
"""

from snsqkd.reports import notebook
from snsqkd.runs.records import Display, Record

Record.display = Display(notebook.as_line, notebook.as_html)
