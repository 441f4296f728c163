"""A diagnosis as JSON, text and HTML.

figures  the statistics and findings as plain data. JSON is exactly this, and the other two are made from it
text     for a terminal, and the short summary that ends a live capture
html     one self-contained page, from page.html
two_views  the master's log against the wire, as data and in words
charts   the page's timelines and histograms, as shapes
"""
