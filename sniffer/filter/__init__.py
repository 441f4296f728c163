"""One filter language for the command line and the screen. A filter keeps or drops whole transactions.

parser     and, or, not and brackets; says where a mistake is
terms      the fields and words that can be tested
moment     a time as a user types it
stretch    applies --from, --to and --duration to a stream of records
selection  applies a filter to a stream of records
"""
