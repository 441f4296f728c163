"""A diagnosis, or two captures compared, as JSON, text and HTML.

figures       the statistics and findings as plain data. JSON is exactly this, and the other two are made from it
text          for a terminal, and the short summary that ends a live capture
html          one self-contained page, from the templates beside it
charts        the page's timelines and histograms, as shapes
two_views     the master's log against the wire, as data and in words
changes       two captures compared, as plain data
changes_text  the same in words and tables
"""
