"""The way of the data. A folder imports only from those above it.

model      the types that the stages hand on
filter     the filter language
bus        events to records: framing, pairing, dissection
diagnosis  records to a table, and the table to findings
sources    where events come from: ports, files, the simulator
outputs    where records and findings go: text, JSON Lines, CSV, reports, captures
series     saved captures to the tables of a diagnosis, on all cores
session    one run, from a source to its outputs
drafting   importing, learning and trying profiles
tui, cli   the two faces

The command line and the package `rtusniff` are the stable interfaces. These modules are internal and may change.
"""

__version__ = "0.1.0"
