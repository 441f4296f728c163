"""What to do where the capture is of a network. It shows nothing of a cable or a driver."""

_BEHIND = (
    "This is how the server passed it on, so look at the server, or capture on its serial side if it is a gateway."
)
_LOAD = "Check the server's log and its limits on connections and requests, and poll it less often."

NETWORK_ADVICE = {
    **dict.fromkeys(("noisy-line", "idle-glitch", "garbled-reply", "truncated-reply", "reply-start-lost"), _BEHIND),
    **dict.fromkeys(("unit-line-settings", "line-settings", "other-traffic", "duplicate-address", "echo"), _BEHIND),
    **dict.fromkeys(("intermittent-unit", "periodic-outage"), _LOAD),
    "silent-unit": (
        "Check the unit id: a server of its own often takes only 1 or 255, and a gateway needs a route for it."
    ),
    "one-direction": "The capture point sees one direction only. Capture on the client or the server, or mirror both.",
    "truncated-request": "The client sends too few bytes. Look at how it builds its requests.",
}
