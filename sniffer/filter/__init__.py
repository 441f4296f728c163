"""One filter language for the command line and the screen. A filter keeps or drops whole transactions.

parser     and, or, not and brackets; says where a mistake is
terms      the fields and words that can be tested
selection  applies a filter to a stream of records
"""
