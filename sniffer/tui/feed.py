"""Runs the session beside the screen, so that drawing never holds up the saving."""

import threading
from collections import deque

from sniffer.session import Session
from sniffer.tui.store import Store

_MOST_MESSAGES = 20


class Feed(threading.Thread):
    def __init__(self, session: Session, store: Store | None = None) -> None:
        super().__init__(name="feed")
        self.session = session
        self.store = store or Store()
        self.messages: deque[str] = deque(maxlen=_MOST_MESSAGES)
        self.failure: Exception | None = None  # for the main thread to raise, once the terminal is back
        self.is_done = False

    def run(self) -> None:
        try:
            for batch in self.session.batches():
                self.store.extend(batch)
        except Exception as error:
            self.failure = error
        self.is_done = True

    def finish(self) -> None:
        if not self.session.is_converting:
            self.session.source.stop()
        self.join()
