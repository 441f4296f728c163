"""One file for each cause. It owns its counts, its thresholds, its words and what it explains; see `cause`."""

from sniffer.diagnosis.causes.capture_gap import CaptureGap
from sniffer.diagnosis.causes.cause import Cause
from sniffer.diagnosis.causes.common_outage import CommonOutage
from sniffer.diagnosis.causes.echo import Echo
from sniffer.diagnosis.causes.frame_notes import FrameNotes
from sniffer.diagnosis.causes.idle_glitch import IdleGlitch
from sniffer.diagnosis.causes.intermittent_unit import IntermittentUnit
from sniffer.diagnosis.causes.late_reply import LateReply
from sniffer.diagnosis.causes.line_settings import NoFrames, WrongParity
from sniffer.diagnosis.causes.multiple_masters import MultipleMasters
from sniffer.diagnosis.causes.noisy_line import NoisyLine
from sniffer.diagnosis.causes.other_traffic import OtherTraffic
from sniffer.diagnosis.causes.out_of_order import OutOfOrder
from sniffer.diagnosis.causes.polled_too_soon import PolledTooSoon
from sniffer.diagnosis.causes.repeated_exception import RepeatedException
from sniffer.diagnosis.causes.silent_unit import SilentUnit
from sniffer.diagnosis.causes.unit_damage import UnitDamage

# Deepest cause first. A finding can be folded only under one that comes before it.
CAUSES: tuple[type[Cause], ...] = (
    NoFrames,
    WrongParity,
    OutOfOrder,
    MultipleMasters,
    LateReply,
    UnitDamage,
    NoisyLine,
    PolledTooSoon,
    IdleGlitch,
    Echo,
    SilentUnit,
    CommonOutage,
    IntermittentUnit,
    FrameNotes,
    RepeatedException,
    OtherTraffic,
    CaptureGap,
)
