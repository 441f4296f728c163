"""What the screen shows. Nothing here imports Textual.

The feed's thread is the only one that changes the store and the registers. The screen reads them without a lock:
each record is complete before the count includes it, and the diagnosis is handed over as a finished snapshot.

feed       runs the session beside the screen
store      the records, packed, within a memory bound
rows       which of them the traffic list shows
registers  the latest value and the history of every register
redecode   goes through the store again when a unit is given a profile
saving     writes the store, or some of its rows, to a file
"""
