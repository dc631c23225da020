"""HTML pages for people: what is in the data, and how runs compare.

In `audit`, start at `auditing.audit_files`: `survey` summarises each recording, `checks` finds its
faults, and `panels` draws it. In `report`, start at `entries.find_entries`: `ranking` orders the
runs, and `comparison_page` writes the page. `plots` and `signal_plots` also draw a run's pictures.
"""
