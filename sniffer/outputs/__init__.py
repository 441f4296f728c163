"""Where records and findings go.

text, jsonl, csv  records, a line each
values            their values as CSV
wording           what a record says in words, shared with the screen and packet comments
value_parts       where a reply has each value, for JSON Lines and the screen
report            a diagnosis as text, JSON and HTML
recording         captures
"""
