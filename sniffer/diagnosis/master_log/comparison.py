"""The tap and the log lined up, and whether they are of the same traffic."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, starmap, zip_longest

from sniffer.diagnosis.master_log.alignment import Step, lined_up
from sniffer.diagnosis.master_log.fates import Fate, Pair, find_fates
from sniffer.diagnosis.master_log.views import Exchange, LogView, WireView, replies_in
from sniffer.model.plural import plural

_ENOUGH_REPLIES = 5


class Comparison:
    def __init__(self, tap: WireView, log: LogView) -> None:
        wire = tap.finish()
        self.log, self.wire_exchanges, self.wire_left_out = log, tap.count, tap.count - len(wire)
        self.tap_has_requests = 2 * sum(bool(exchange.request) for exchange in wire) > len(wire)
        self.is_by_requests = self.tap_has_requests and log.has_requests
        steps = lined_up(wire, log.exchanges, by_requests=self.is_by_requests)
        self.pairs = list(self._pairs(steps, wire))
        carried = b"".join(exchange.request + exchange.data for exchange in wire)
        replies = {reply for _, reply in replies_in(carried)} | {e.reply.data for e in wire if e.reply}
        find_fates(self.pairs, replies)
        self.counts = Counter(pair.fate for pair in self.pairs)
        # A write's reply follows from its request, and so shows no more than that does.
        self.shared_replies = sum(
            pair.is_found and pair.wire.reply is not None and pair.wire.reply.data[:6] != pair.request[:6]
            for pair in self.pairs
        )
        # Another run has the same requests, and the same replies too where no value changes.
        found = {(pair.request, pair.wire.reply.data) for pair in self.pairs if pair.is_found and pair.wire.reply}
        self.is_certain = len({reply for _, reply in found}) > len({request or reply[:3] for request, reply in found})
        self.is_same, self.why_not = self._judge(wire, replies)
        if not self.is_same:
            self.pairs, self.counts = [], Counter()

    def _pairs(self, steps: list[Step], wire: Sequence[Exchange]) -> Iterator[Pair]:
        ahead = b""  # what a log without requests has between two replies, and the wire has no exchange for
        for is_matched, run in groupby(steps, lambda step: None not in step):
            ours, theirs = [], []
            for i, j in run:
                ours += [] if i is None else [wire[i]]
                theirs += [] if j is None else [self.log.exchanges[j]]
            if is_matched:
                theirs[0], ahead = replace(theirs[0], data=ahead + theirs[0].data), b""
                yield from map(Pair, ours, theirs)
            elif self.is_by_requests:
                yield from (Pair(exchange, Exchange(b""), Fate.ONLY_ON_WIRE) for exchange in ours)
                yield from (Pair(Exchange(b""), exchange, Fate.ONLY_IN_LOG) for exchange in theirs)
            else:  # between two replies that both have, what is left belongs together in its order
                if not self.log.has_requests and theirs[len(ours) :] and not any(replies_in(theirs[-1].data)):
                    ahead = theirs.pop().data
                yield from starmap(Pair, zip_longest(ours, theirs, fillvalue=Exchange(b"")))

    def _judge(self, wire: Sequence[Exchange], wire_replies: set[bytes]) -> tuple[bool | None, str]:
        """None where the two have too little to tell."""
        counts, log = self.counts, self.log.exchanges
        if not self.pairs:
            has_frames = any(e.request or e.reply for e in wire)
            is_comparable = self.is_by_requests or (wire_replies and any(any(replies_in(e.data)) for e in log))
            if has_frames and is_comparable:
                return False, f"they have no {'request' if self.is_by_requests else 'reply'} in common"
            return None, "they do not both have intact requests, or intact replies"
        logged = len(self.pairs) - counts[Fate.ONLY_ON_WIRE]
        if 2 * (matched := logged - counts[Fate.ONLY_IN_LOG]) < logged and self.shared_replies < _ENOUGH_REPLIES:
            return False, f"only {matched} of the log's {logged} requests are on the wire"
        received = b"".join(pair.log.data for pair in self.pairs if pair.wire.first)
        got = [reply for _, reply in replies_in(received)]
        heard = {pair.unit for pair in self.pairs if pair.wire.reply and pair.wire.reply.data != pair.request}
        other = sum(reply[0] in heard and reply not in wire_replies for reply in got)
        other -= counts[Fate.TAP_GARBLED]
        if 10 * other > len(got) or 10 * counts[Fate.OTHER_REPLY] > matched:
            return False, f"{max(other, counts[Fate.OTHER_REPLY])} of the log's {len(got)} replies are not the wire's"
        # A few fit by chance: at the edges, or among polls that the two runs have in common.
        fitting = matched if self.is_by_requests else sum(pair.is_found for pair in self.pairs)
        is_slight = 4 * fitting < min(len(log), len(wire)) or 2 * counts[Fate.ONLY_ON_WIRE] > len(self.pairs)
        if is_slight and self.shared_replies < _ENOUGH_REPLIES:
            return False, f"they have only {plural(fitting, 'exchange')} in common"
        return True, ""
