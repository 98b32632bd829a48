"""What happens in a run, in words."""

from ...coordinator.entries import Accepted, Committed, Failed, Noted, Rejoined, Sealed, SetAside
from ...protocol import Ack, Commit, Hello, Profile, Proposal, Refusal, Update, Vote, Welcome
from ...protocol.arrays import cached_files
from ...protocol.parcels import Installed
from .clock import ROUND
from .packet import Packet


def line(time: int, cluster: str, *parts: object) -> str:
    """It begins with the time in rounds."""
    return f"{time / ROUND:6.2f} {cluster:<9} {' '.join(map(_words, parts))}"


def short(digest: bytes) -> str:
    return digest[:3].hex() or "none"


def _words(part: object) -> str:
    match part:
        case Packet():
            damage = " (damaged)" if part.is_damaged else ""
            return f"{part.sender} -> {part.receiver}{damage}  {_words(part.message)}"
        case Hello(installed_epoch=None):
            return f"Hello, start {part.boot.decode()}"
        case Hello():
            return f"Hello, at epoch {part.installed_epoch}"
        case Update():
            return f"Update {part.sequence}: {_profile(part.profile)}"
        case Vote(objection=""):
            shown = "" if part.plan is None else ", with the whole plan"
            return f"Vote {part.epoch}.{part.attempt}: {_plan(part)}{shown}"
        case Vote():
            return f"Vote {part.epoch}.{part.attempt}: objects, {part.objection}"
        case Welcome():
            start = f"start {part.boot.decode()}, update {part.sequence}"
            return f"Welcome, {start}, epoch {part.epoch}: {_plan(part)}"
        case Ack():
            return f"Ack {part.sequence}"
        case Refusal():
            return f"Refusal: {part.reason}"
        case Proposal():
            form = "recheck" if part.recheck else "changes" if part.delta.base else "whole"
            return f"Proposal {part.epoch}.{part.attempt}: state {short(part.state_digest)}, {form}"
        case Commit():
            return f"Commit {part.epoch}: plan {short(part.plan_digest)}"
        case Installed():
            return f"epoch {part.epoch}: {_plan(part)}"
    return _entry_words(part)


def _entry_words(part: object) -> str:
    match part:
        case Accepted():
            return f"accepted update {part.sequence} of {part.user}"
        case Sealed():
            return f"sealed {part.epoch}.{part.attempt} with {', '.join(part.users)}"
        case Committed():
            return f"committed epoch {part.epoch}"
        case Failed():
            return f"epoch {part.epoch} failed: {part.reason}"
        case SetAside():
            return f"set {part.user} aside: {part.reason}"
        case Rejoined():
            return f"{part.user} rejoined"
        case Noted():
            return f"{part.event} {part.user}: {part.detail}"
    return str(part)


def _plan(part: Vote | Welcome | Installed) -> str:
    return f"plan {short(part.plan_digest)}, cache {cached_files(part.cache)}"


def _profile(profile: Profile | None) -> str:
    return "leaves" if profile is None else "active" if profile.active else "inactive"
