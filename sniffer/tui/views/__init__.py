"""The four views.

base      what the app expects of each
traffic   the list of transactions or frames, and its actions
rows      the text of its rows
detail    its pane with the field tree and the hex
units, values, findings
"""
