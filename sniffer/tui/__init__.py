"""The screen. The records live outside the widgets, and only the rows in view are ever formatted.

feed     runs the session in a thread of its own and fills the store
store    the latest records, within a bound
traffic  the list
rows     how a record looks in the list and in the detail pane
app      the layout, the keys and the status line
"""
