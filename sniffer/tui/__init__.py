"""The screen. What is known lives in `model`, outside the widgets, and only the rows in view are ever formatted.

model     the records, the registers' values, and the thread that fills them
views     Traffic, Units, Values and Findings
app       the layout, and the keys that work everywhere
status    the lines that are always visible
footer    the keys
lines     the one list widget
dialogs   asking for a text or a choice, and the help
charts    sparklines, histograms and plots in block characters
launcher  what `rtusniff` alone offers
"""

import os

# Textual waits for its next frame before it draws, and reads this when it is imported. At its default of 60, that
# wait is a third of the time in which a key should be answered. It still draws only when something has changed.
os.environ.setdefault("TEXTUAL_FPS", "500")
