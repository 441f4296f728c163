"""Records in, statistics and findings out: batch by batch in bounded memory, live and from files alike.

tabulator     turns records into tables
table         one row a transaction, in numpy columns
survey        hands each table to its site's statistics and causes, and folds their findings
statistics    what the report shows and every cause may read; with it `units`, `polls`, `master` and `timeline`
contrast      what separates a unit's failed requests from its answered ones
causes        one file for each cause; `mishearing`, `mistaken_replies` and `network_advice` serve them
master_log    holds the master's own log against the tap, and revises the findings
finding       what a cause reports
columns       counting and grouping in columns
distribution  quantiles of a stream
changes       what differs between two captures
hints         what to tell the user during a live capture that yields nothing
"""
